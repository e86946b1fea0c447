// The two scatter plots.

// With more rows shown than this, only those that reach the trade-off get error bars.
const MOST_ERROR_BARS = 300;

// Draws a row at [x, y]: a square if it is infeasible, a cross if it is local, and otherwise a dot.
function drawMark(context, row, [x, y], size, colour) {
  context.fillStyle = context.strokeStyle = colour;
  context.beginPath();
  if (!data.feasible[row]) {
    context.strokeRect(x - size, y - size, 2 * size, 2 * size);
  } else if (isLocal(row)) {
    for (const side of [-size, size]) {
      context.moveTo(x - size, y - side);
      context.lineTo(x + size, y + side);
    }
    context.stroke();
  } else if (size < 2) {
    context.fillRect(x - size, y - size, 2 * size, 2 * size);
  } else {
    context.arc(x, y, size, 0, 2 * Math.PI);
    context.fill();
  }
}

// Draws a row inside a ring. The picked row's is a star.
function drawHighlight(context, row, [x, y], isPicked) {
  Object.assign(context, { strokeStyle: INK, fillStyle: "white", lineWidth: 1.8 });
  context.beginPath();
  if (!isPicked) context.arc(x, y, 8, 0, 2 * Math.PI);
  for (let k = 0; isPicked && k < 10; k++) {
    const [radius, angle] = [k % 2 ? 7 : 15, (k * Math.PI) / 5];
    context.lineTo(x + radius * Math.sin(angle), y - radius * Math.cos(angle));
  }
  context.closePath();
  context.fill();
  context.stroke();
  drawMark(context, row, [x, y], 4.5, colourOf(row));
}

// Draws the grid and its labels. Returns a function from two shares to [x, y] in pixels.
function drawGrid({ context, width, height }, horizontal, vertical) {
  // Only a long option is cut short, and never a number.
  const ticks = (axis, count) =>
    ticksOf(axis, count).map(([share, text]) => [share, axis.options && text.length > 18 ? text.slice(0, 17) + "…" : text]);
  const levels = ticks(vertical, 6);
  context.font = "11px system-ui, sans-serif";
  const left = 8 + Math.max(16, ...levels.map(([, text]) => context.measureText(text).width));
  const pixels = (s, t) => [left + 16 + s * (width - left - 38), height - 32 - t * (height - 48)];
  const rule = (...box) => {
    context.fillStyle = "#e8eaee";
    context.fillRect(...box);
    context.fillStyle = "#5d6675";
  };
  for (const [share, text] of levels) {
    const y = pixels(0, share)[1];
    rule(left, y, width - left, 1);
    context.fillText(text, left - 4 - context.measureText(text).width, y + 4);
  }
  // The x at which the next label can start without overlapping the last.
  let free = 0;
  for (const [share, text] of ticks(horizontal, width / 70)) {
    const [x, length] = [pixels(share, 0)[0], context.measureText(text).width];
    const start = Math.min(Math.max(x - length / 2, 0), width - length);
    rule(x, 0, 1, height - 18);
    if (start >= free) {
      context.fillText(text, start, height - 4);
      free = start + length + 6;
    }
  }
  return pixels;
}

// Draws a row's bars of one standard error, along each axis that is a noisy objective.
function drawErrorBars(context, row, axes, pixels, colour) {
  const [s, t] = axes.map(({ shares }) => shares[row]);
  const [ds, dt] = axes.map(({ errors, low, high }) => (errors?.[row] ?? 0) / (high - low) || 0);
  context.strokeStyle = colour;
  context.beginPath();
  context.moveTo(...pixels(s - ds, t));
  context.lineTo(...pixels(s + ds, t));
  context.moveTo(...pixels(s, t - dt));
  context.lineTo(...pixels(s, t + dt));
  context.stroke();
}

// Sets up the plot whose section and whose field of the state are both called `name`, and returns its
// draw function. Two menus choose its axes from `choices`. A click or an arrow key picks a design.
function scatterPlot(name, choices) {
  const canvas = $(name).querySelector("canvas");
  const menus = [...$(name).querySelectorAll("select")].reverse();
  // A function from a row to its pixels, as it was last drawn.
  let placeOf;

  for (const menu of menus) {
    for (const column of choices) menu.append(element("option", { value: column.index }, titleOf(column)));
    menu.onchange = () => update({ [name]: menus.map(({ value }) => Number(value)) });
  }
  canvas.onclick = ({ offsetX, offsetY }) => {
    let [nearest, least] = [null, Infinity];
    for (const row of selectionOf(state).shown) {
      const [x, y] = placeOf(row);
      const distance = Math.hypot(x - offsetX, y - offsetY);
      if (distance < least) [nearest, least] = [row, distance];
    }
    update({ picked: nearest });
  };
  canvas.onkeydown = (event) => {
    const { shares } = axisOf(columns[state[name][Number(["ArrowUp", "ArrowDown"].includes(event.key))]]);
    const rows = selectionOf(state).shown.sort((a, b) => shares[a] - shares[b]);
    const moved = movedByKey(event, rows.indexOf(state.picked), rows.length, ["ArrowLeft", "ArrowDown"], ["ArrowRight", "ArrowUp"]);
    if (moved !== undefined) update({ picked: rows[moved] });
    if (event.key === "Escape") update({ picked: null });
  };

  return ({ [name]: indices, closeUp, hiddenModes, picked }, { shown, reaching }) => {
    menus.forEach((menu, i) => (menu.value = indices[i]));
    const axes = indices.map((index) => axisOf(columns[index], closeUp));
    const cleared = clearedCanvas(canvas);
    const [{ context }, pixels] = [cleared, drawGrid(cleared, ...axes)];
    placeOf = (row) => pixels(axes[0].shares[row], axes[1].shares[row]);
    const size = everyRow.length > 2000 ? 1.2 : 2.6;
    // Rows that a filter excludes are grey. The shown rows go over them, and then the highlighted.
    const [isShown, hidden] = [new Set(shown), new Set(hiddenModes)];
    for (const row of everyRow) {
      if (!hidden.has(data.mode[row]) && !isShown.has(row)) drawMark(context, row, placeOf(row), size, "#dcdfe4");
    }
    context.globalAlpha = 0.3;
    for (const row of shown.length <= MOST_ERROR_BARS ? shown : []) drawErrorBars(context, row, axes, pixels, colourOf(row));
    context.globalAlpha = reaching.length ? 0.55 : 0.9;
    for (const row of shown) drawMark(context, row, placeOf(row), size, colourOf(row));
    Object.assign(context, { globalAlpha: 1, lineWidth: 1.8 });
    for (const row of reaching) drawErrorBars(context, row, axes, pixels, INK);
    for (const row of reaching) if (row !== picked) drawHighlight(context, row, placeOf(row), false);
    if (picked !== null) drawHighlight(context, picked, placeOf(picked), true);
  };
}
