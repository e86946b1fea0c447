// Connects the views and the remaining controls to the state, and draws the page.
document.title = $("title").textContent = data.title;
$("key").textContent = [
  "A mode is one connected family of designs. Its number of designs is in brackets.",
  data.modes.some(({ local }) => local) && "Local (× and dashes): another mode does better.",
  data.modes.some(({ sure }) => !sure) && "Unsure: the designs are too few or too scattered to tell whether they are exactly one mode.",
  data.feasible.includes(false) && "□ and dots: infeasible.",
  data.hasFeatures && "Designs are distinct if their features are.",
  components.length && `Components: the first two principal components of the ${data.hasFeatures ? "features" : "designs"}.`,
  objectives[0].errors && "Bars and ±: one standard error.",
  "★: the picked design. A ring: another design that reaches its trade-off. A yellow cell: how that design differs.",
].filter(Boolean).join(" ");

$("reset").onclick = () => update(openingState);
$("download").onclick = downloadCsv;
$("skip-axes").onclick = () => $("scope").focus();
$("tolerance").oninput = () => update({ tolerance: $("tolerance").valueAsNumber });
$("close-up").onchange = () => update({ closeUp: $("close-up").checked });
$("close-up").parentElement.hidden = !hasCloseUp;

views.push(
  ({ tolerance, closeUp }, { shown }) => {
    $("tolerance").value = tolerance;
    $("close-up").checked = closeUp;
    $("count").textContent = `${shown.length} of ${everyRow.length} designs`;
  },
  modeControls(),
  // A single objective is plotted against a variable.
  scatterPlot("front", objectives.length > 1 ? objectives : plotted),
  scatterPlot("designs", plotted.slice(objectives.length)),
  drawFilterList,
  ...plotted.map(axisControls),
  parallelPlot(),
  whenPaused(drawDifferences),
  whenPaused(rowTable()),
);
onresize = onpageshow = requestDraw;
drawViews();
