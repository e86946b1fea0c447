// Sets up a scatter plot in `section`, and returns its draw function. Two menus choose its axes
// from the columns `choices`, starting with `across` and `up`. A click picks the nearest design.
function scatter(section, choices, across, up, pick) {
  const canvas = section.querySelector("canvas");
  const menus = [...section.querySelectorAll("select")];
  // Maps a row to its [x, y] in pixels. Each `draw` sets it.
  let place;
  // With more rows shown than this, only the highlighted ones get error bars.
  const MOST_BARS = 300;

  // Draws one row: a square if it is infeasible, a cross if it is local, and otherwise a dot.
  function mark(pen, row, size, colour) {
    const [x, y] = place(row);
    pen.fillStyle = pen.strokeStyle = colour;
    if (size < 2 && data.feasible[row] && !isLocal(row)) return pen.fillRect(x - size, y - size, 2 * size, 2 * size);
    pen.beginPath();
    if (!data.feasible[row]) {
      pen.strokeRect(x - size, y - size, 2 * size, 2 * size);
    } else if (isLocal(row)) {
      for (const side of [-size, size]) {
        pen.moveTo(x - size, y - side);
        pen.lineTo(x + size, y + side);
      }
      pen.stroke();
    } else {
      pen.arc(x, y, size, 0, 7);
      pen.fill();
    }
  }

  function draw() {
    const { pen, width, height } = paper(canvas);
    const [vertical, horizontal] = menus.map((menu) => choices[menu.selectedIndex]);
    const short = (text) => (text.length > 12 ? text.slice(0, 11) + "…" : text);
    const levels = ticks(vertical, 6);
    pen.font = "11px system-ui, sans-serif";
    const left = 8 + Math.max(16, ...levels.map(([, text]) => pen.measureText(short(text)).width));
    const x = (s) => left + 12 + s * (width - left - 34);
    const y = (s) => height - 30 - s * (height - 42);
    place = (row) => [x(horizontal.shares[row]), y(vertical.shares[row])];
    const rule = (...box) => { pen.fillStyle = "#e8eaee"; pen.fillRect(...box); pen.fillStyle = "#5d6675"; };
    pen.textAlign = "right";
    for (const [s, text] of levels) {
      rule(left, y(s), width - left, 1);
      pen.fillText(short(text), left - 4, y(s) + 4);
    }
    pen.textAlign = "center";
    // The x at which the next label can start without overlapping the last.
    let free = 0;
    for (const [s, text] of ticks(horizontal, width / 70)) {
      const half = pen.measureText(short(text)).width / 2;
      rule(x(s), 0, 1, height - 18);
      if (x(s) - half >= free) {
        pen.fillText(short(text), x(s), height - 4);
        free = x(s) + half + 6;
      }
    }
    const size = everyRow.length > 2000 ? 1.2 : 2.6;
    // Rows that a brush excludes are grey. The shown rows go over them, and then the highlighted.
    for (const row of everyRow) if (!state.hidden.has(data.mode[row]) && !isShown(row)) mark(pen, row, size, "#dcdfe4");
    // Draws a row's bars of one standard error, along each axis that is a noisy objective.
    const bars = (row, colour) => {
      const [dx, dy] = [horizontal, vertical].map(({ errors, low, high }) => (errors?.[row] ?? 0) / (high - low) || 0);
      const [s, t] = [horizontal.shares[row], vertical.shares[row]];
      pen.strokeStyle = colour;
      pen.beginPath();
      pen.moveTo(x(s - dx), y(t));
      pen.lineTo(x(s + dx), y(t));
      pen.moveTo(x(s), y(t - dy));
      pen.lineTo(x(s), y(t + dy));
      pen.stroke();
    };
    pen.globalAlpha = 0.3;
    if (state.shown.length <= MOST_BARS) for (const row of state.shown) bars(row, colourOf(row));
    pen.globalAlpha = state.lit.length ? 0.55 : 0.9;
    for (const row of state.shown) mark(pen, row, size, colourOf(row));
    Object.assign(pen, { globalAlpha: 1, lineWidth: 1.8 });
    for (const row of state.lit) bars(row, "#1d2430");
    for (const row of state.lit) {
      Object.assign(pen, { strokeStyle: "#1d2430", fillStyle: "white" });
      pen.beginPath();
      pen.arc(...place(row), 8, 0, 7);
      pen.fill();
      pen.stroke();
      mark(pen, row, 4.5, colourOf(row));
    }
  }

  menus.forEach((menu, i) => {
    menu.append(...choices.map((column) => element("option", titleOf(column))));
    menu.selectedIndex = choices.indexOf([up, across][i]);
    menu.onchange = draw;
  });
  canvas.onclick = ({ offsetX, offsetY }) => {
    let [nearest, least] = [null, Infinity];
    for (const row of state.shown) {
      const [x, y] = place(row);
      const distance = Math.hypot(x - offsetX, y - offsetY);
      if (distance < least) [nearest, least] = [row, distance];
    }
    pick(nearest);
  };
  return draw;
}
