// Connects the plots, tables and controls, and draws the page for the first time.
//
// `waiting` says that a redraw has been requested. `tablesDue` is the timer of the tables' update.
let [waiting, tablesDue] = [false];

// Requests a redraw. Any number of changes in one animation frame cause only one.
function changed() {
  if (!waiting) requestAnimationFrame(redraw);
  waiting = true;
}

// Selects the trade-off of a row. With null, nothing is selected.
function pick(row) {
  state.picked = row;
  changed();
}

// The two of some columns that best separate the modes' means, or else that vary most.
function telling(columns) {
  const score = ({ shares }) => {
    const sums = data.modes.map(() => [0, 0]);
    everyRow.forEach((row) => { sums[data.mode[row]][0] += shares[row]; sums[data.mode[row]][1]++; });
    const means = sums.map(([sum, count]) => sum / count);
    return 10 * spanOf(means) + spanOf(shares) || 0;
  };
  const best = columns.map((column) => [score(column), column]).sort((a, b) => b[0] - a[0]).slice(0, 2);
  return columns.filter((column) => best.some((pair) => pair[1] === column));
}

// The plot of designs starts with the features, if there are any: they define what is different.
const [across, up = across] = [...telling(features), ...telling(variables)];
const axes = parallel(changed);
// The draw function of each plot. A single objective is plotted against a variable.
const drawings = [
  objectives.length > 1
    ? scatter($("front"), objectives, objectives[0], objectives[1], pick)
    : scatter($("front"), [...objectives, ...features, ...variables], across, objectives[0], pick),
  scatter($("designs"), [...features, ...variables], across, up, pick),
  axes.draw,
];

function redraw() {
  waiting = false;
  select();
  drawings.forEach((draw) => draw());
  // Tables are slow to lay out. While a brush is being dragged, they wait for a pause.
  clearTimeout(tablesDue);
  tablesDue = setTimeout(() => { showDifferences(); showRows(pick); }, document.querySelector(".rail:active") ? 120 : 0);
  $("count").textContent = `${state.shown.length} of ${everyRow.length} designs`;
}

// A checkbox for each mode, which shows or hides it.
const sizes = data.modes.map(() => 0);
data.mode.forEach((mode) => sizes[mode]++);
const boxes = data.modes.map(({ colour, local, sure }, mode) => {
  const box = element("input", "", { type: "checkbox", checked: true });
  const notes = [sizes[mode], local && "local", !sure && "unsure"].filter(Boolean).join(", ");
  box.style.accentColor = colour;
  box.onchange = () => {
    state.hidden[box.checked ? "delete" : "add"](mode);
    changed();
  };
  $("modes").appendChild(element("label")).append(box, `mode ${mode} (${notes})`);
  return box;
});

document.title = $("title").textContent = data.title;
$("marks").textContent = [
  "A mode is one connected family of designs.",
  data.modes.some(({ local }) => local) && "× and dashes: local, so another mode does better.",
  data.feasible.includes(false) && "□ and dots: infeasible.",
  features.length && "Designs are distinct if their features are.",
  features[0]?.role === "component" && "Components: the features' principal components.",
  objectives[0].errors && "Bars and ±: one standard error.",
  "A ring: reaches the picked trade-off. Shaded cells: what differs.",
].filter(Boolean).join(" ");
$("reset").onclick = () => {
  state.hidden.clear();
  state.brushes.clear();
  boxes.forEach((box) => (box.checked = true));
  $("scope").value = "shown";
  pick(null);
};
$("back").onclick = () => { listing.page--; showRows(pick); };
$("next").onclick = () => { listing.page++; showRows(pick); };
$("download").onclick = download;
$("tolerance").oninput = $("scope").onchange = onresize = changed;
// The close-up is offered if it would magnify noticeably, and starts on if it magnifies a lot.
$("zoom").parentElement.hidden = !zoomable.length || closeUp > 0.8;
$("zoom").checked = closeUp < 0.4;
$("zoom").onchange = () => {
  zoom($("zoom").checked);
  axes.label();
  redraw();
};
$("zoom").onchange();
