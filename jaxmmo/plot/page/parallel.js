// The lines of the parallel-coordinates plot. filter_controls.js builds its axes. To stay responsive,
// it draws only the axes in view, and one batch of lines in each animation frame.
const SEGMENTS_IN_A_FRAME = 3000;
const MOST_HIGHLIGHTED_LINES = 100;

// The least width of an axis in pixels at which its numbers and options fit, and its name in two lines.
function axisWidth(column) {
  const labels = column.options?.map((option) => brief(option)) ?? [false, true].flatMap((closeUp) => endLabels(axisOf(column, closeUp)));
  const longest = labels.reduce((most, label) => Math.max(most, label.length), 6);
  const nameLength = Math.max(Math.min(column.name.length, 24), titleOf(column).length / 2);
  return Math.min(18 + 7.5 * Math.max(longest, nameLength), 210);
}

// Sets up the plot, and returns its draw function.
function parallelPlot() {
  const [track, canvas, scroller] = [$("track"), $("track").firstElementChild, $("track").parentElement];
  const widths = plotted.map(axisWidth);
  const leastWidth = widths.reduce((sum, width) => sum + width);
  // The middle of each axis, as a fraction of the track's width.
  let end = 0;
  const middles = widths.map((width) => ((end += width) - width / 2) / leastWidth);
  track.style.minWidth = `${leastWidth}px`;
  $("axes").style.gridTemplateColumns = widths.map((width) => `minmax(0, ${width}fr)`).join(" ");
  // The batches accumulate on this off-screen canvas. Highlighted rows are drawn over a copy of it.
  const lines = document.createElement("canvas");
  let frame, lastDrawn;

  function draw({ closeUp, picked }, { shown, reaching }) {
    lastDrawn = arguments;
    cancelAnimationFrame(frame);
    const { clientWidth, scrollLeft } = scroller;
    const left = Math.max(Math.min(scrollLeft, track.clientWidth - clientWidth), 0);
    Object.assign(canvas.style, { left: `${left}px`, width: `${clientWidth}px` });
    const { context, width, height } = clearedCanvas(canvas);
    const rail = track.querySelector(".rail").getBoundingClientRect();
    const bottom = rail.bottom - track.getBoundingClientRect().top;
    const xs = middles.map((middle) => middle * track.clientWidth - left);
    const inView = plotted
      .map((column, i) => [xs[i], axisOf(column, closeUp).shares])
      .filter((_, i) => (xs[i + 1] ?? width) >= 0 && (xs[i - 1] ?? 0) <= width);
    Object.assign(lines, { width: canvas.width, height: canvas.height });
    const under = lines.getContext("2d");
    under.scale(devicePixelRatio, devicePixelRatio);
    under.globalAlpha = Math.max(Math.min(5 / Math.sqrt(shown.length), 0.7), 0.12);

    function drawLine(on, row, colour, thickness) {
      Object.assign(on, { strokeStyle: colour, lineWidth: thickness, lineJoin: "round" });
      on.setLineDash(colour === INK ? [] : !data.feasible[row] ? [1, 4] : isLocal(row) ? [6, 4] : []);
      on.beginPath();
      for (const [x, shares] of inView) on.lineTo(x, bottom - shares[row] * rail.height);
      on.stroke();
    }

    // The batches interleave the rows, so the first batch already looks like the whole plot.
    const batches = Math.ceil((shown.length * inView.length) / SEGMENTS_IN_A_FRAME);
    (function drawBatch(k) {
      for (let i = k; i < shown.length; i += batches) drawLine(under, shown[i], colourOf(shown[i]), 1);
      context.clearRect(0, 0, width, height);
      context.globalAlpha = reaching.length ? 0.6 : 1;
      if (lines.width) context.drawImage(lines, 0, 0, width, height);
      context.globalAlpha = 1;
      for (const row of reaching.slice(0, MOST_HIGHLIGHTED_LINES)) drawLine(context, row, colourOf(row), 2.5);
      if (picked !== null) drawLine(context, picked, INK, 3);
      if (k + 1 < batches) frame = requestAnimationFrame(() => drawBatch(k + 1));
    })(0);
  }

  scroller.onscroll = () => lastDrawn && draw(...lastDrawn);
  return draw;
}
