// Sets up the parallel-coordinates plot, which calls `changed` when a brush changes. To stay
// responsive, it draws only the axes in view, and one batch of lines in each animation frame.
function parallel(changed) {
  const columns = [...objectives, ...features, ...variables];
  const [track, canvas] = [$("track"), $("track").firstElementChild];
  const [TOP, BOTTOM, SEGMENTS_A_FRAME] = [36, 20, 3000];
  // The axes are wider if names would look alike when cut short, as the paths in a pytree do.
  const areAlike = new Set(columns.map(({ name }) => name.slice(0, 8))).size < columns.length;
  const longest = columns.reduce((most, { name }) => Math.max(most, name.length), 8);
  const NARROWEST = areAlike ? Math.min(8 * longest, 240) : 64;
  // The batches accumulate on this off-screen canvas. Highlighted rows are drawn over a copy of it.
  const lines = document.createElement("canvas");
  let frame;

  // Builds each axis. Dragging along its rail sets a brush, and a click clears it.
  const brushes = columns.map((column) => {
    const axis = element("div", "", { className: `axis ${column.role}`, title: titleOf(column) });
    const [rail, brush] = [element("div", "", { className: "rail" }), element("i")];
    rail.append(brush);
    axis.append(element("b", titleOf(column)), rail);
    const at = (event) => 1 - (event.clientY - rail.getBoundingClientRect().top) / rail.clientHeight;
    // A brush that ends near the end of an axis is extended to include that end.
    const snapped = (s) => (s < 0.02 ? -1e-6 : s > 0.98 ? 1 + 1e-6 : s);
    rail.onpointerdown = (down) => {
      const start = at(down);
      rail.setPointerCapture(down.pointerId);
      state.brushes.delete(column);
      changed();
      rail.onpointermove = (move) => {
        if (Math.abs(at(move) - start) < 0.015) return;
        state.brushes.set(column, [start, at(move)].sort((a, b) => a - b).map(snapped));
        changed();
      };
      rail.onlostpointercapture = () => (rail.onpointermove = null);
    };
    $("axes").append(axis);
    return brush;
  });

  // Writes each axis's labels: the values at its ends, or a choice's options.
  function label() {
    columns.forEach((column, i) => {
      const axis = $("axes").children[i];
      const ends = [column.low, column.high].map((v, s) => [s, brief(wrapped(column, v), digitsOf(column))]);
      axis.querySelectorAll("span").forEach((old) => old.remove());
      for (const [s, text] of column.options || column.low === column.high ? ticks(column, 4) : ends) {
        const shift = s === 0 ? 3 : s === 1 ? -17 : -8;
        const top = `calc(${TOP + shift}px + ${1 - s} * (100% - ${TOP + BOTTOM}px))`;
        axis.appendChild(element("span", text)).style.top = top;
      }
    });
  }

  function draw() {
    cancelAnimationFrame(frame);
    columns.forEach((column, i) => {
      const [low, high] = state.brushes.get(column) ?? [];
      brushes[i].hidden = low === undefined;
      Object.assign(brushes[i].style, { bottom: `${100 * low}%`, top: `${100 - 100 * high}%` });
    });
    const { clientWidth, scrollLeft } = track.parentElement;
    const step = Math.max(clientWidth / columns.length, NARROWEST);
    [track.style.width, canvas.style.width] = [`${step * columns.length}px`, `${clientWidth}px`];
    const { pen, width, height } = paper(canvas);
    const first = Math.max(Math.floor(scrollLeft / step) - 1, 0);
    const inView = columns.slice(first, first + Math.ceil(width / step) + 3);
    Object.assign(lines, { width: canvas.width, height: canvas.height });
    const under = lines.getContext("2d");
    under.scale(devicePixelRatio, devicePixelRatio);
    under.globalAlpha = Math.max(Math.min(5 / Math.sqrt(state.shown.length), 0.7), 0.12);

    function line(on, row, colour, thickness) {
      Object.assign(on, { strokeStyle: colour, lineWidth: thickness });
      on.setLineDash(!data.feasible[row] ? [1, 4] : isLocal(row) ? [6, 4] : []);
      on.beginPath();
      inView.forEach(({ shares }, i) => {
        on.lineTo((first + i + 0.5) * step - scrollLeft, TOP + (1 - shares[row]) * (height - TOP - BOTTOM));
      });
      on.stroke();
    }

    // The batches interleave the rows, so the first batch already looks like the whole plot.
    const batches = Math.ceil((state.shown.length * inView.length) / SEGMENTS_A_FRAME);
    (function batch(k) {
      for (let i = k; i < state.shown.length; i += batches) line(under, state.shown[i], colourOf(state.shown[i]), 1);
      pen.clearRect(0, 0, width, height);
      pen.globalAlpha = state.lit.length ? 0.6 : 1;
      if (lines.width) pen.drawImage(lines, 0, 0, width, height);
      pen.globalAlpha = 1;
      for (const row of state.lit.slice(0, 100)) line(pen, row, colourOf(row), 2.5);
      if (k + 1 < batches) frame = requestAnimationFrame(() => batch(k + 1));
    })(0);
  }

  track.parentElement.onscroll = draw;
  return { draw, label };
}
