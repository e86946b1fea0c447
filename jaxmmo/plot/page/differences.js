// The table of the picked design and of the other designs that reach its trade-off.
const MOST_COMPARED = 50;

// How far apart two rows are on an axis, as a share of it. On a periodic axis, it is the shorter way.
function gapBetween(axis, a, b) {
  const gap = Math.abs(axis.shares[a] - axis.shares[b]) || 0;
  return axis.periodic ? Math.min(gap, periodOf(axis) / (axis.high - axis.low) - gap) : gap;
}

function reachTitle(picked, count) {
  if (picked === null) return "Pick a trade-off";
  if (count < 2) return count ? "One design reaches it" : "No design shown reaches it";
  return `${count} distinct designs reach it` + (count > MOST_COMPARED ? `; the first ${MOST_COMPARED}` : "");
}

function designHeading(row, isPicked, isShown) {
  const notes = [isPicked && "picked", `mode ${data.mode[row]}`, isLocal(row) && "local", !data.feasible[row] && "infeasible", !isShown && "filtered out"];
  const mark = element("span", { style: `color: ${colourOf(row)}` }, isPicked ? "★ " : "● ");
  return element("th", { className: isPicked ? "picked" : "" }, mark, notes.filter(Boolean).join(", "));
}

// The picked design comes first. After the objectives come the features and the variables in which
// the others differ most from it. A value that differs from the picked design's is shaded.
function drawDifferences({ picked, tolerance, closeUp }, { reaching }) {
  $("percent").textContent = `${tolerance}% of each range` + (objectives[0].margins ? ", plus noise" : "");
  $("reach-title").textContent = reachTitle(picked, reaching.length);
  if (picked === null) return $("differences").replaceChildren();
  const rows = [...new Set([picked, ...reaching])].slice(0, MOST_COMPARED);
  const differs = (axis, row) => axis.role !== "objective" && gapBetween(axis, row, picked) > (axis.options || axis.whole ? 0 : 0.02);
  const ranked = (some) => some
    .map((column) => axisOf(column, closeUp))
    .map((axis) => [rows.reduce((sum, row) => sum + differs(axis, row) * gapBetween(axis, row, picked), 0), axis])
    .sort((a, b) => b[0] - a[0])
    .map(([, axis]) => axis);
  const axes = [objectives, features, variables].flatMap(ranked);

  const names = axes.map(({ name }) => element("th", {}, name));
  const headings = rows.map((row) => designHeading(row, row === picked, reaching.includes(row)));
  const cell = (axis, row) => element("td", { className: row === picked ? "picked" : differs(axis, row) ? "differs" : "" }, cellText(axis, row));
  // The longer side of the table runs down the page.
  if (rows.length > axes.length) {
    const lines = rows.map((row, i) => element("tr", {}, headings[i], ...axes.map((axis) => cell(axis, row))));
    fillTable($("differences"), [element("th"), ...names], lines);
  } else {
    const lines = axes.map((axis, i) => element("tr", {}, names[i], ...rows.map((row) => cell(axis, row))));
    fillTable($("differences"), [element("th"), ...headings], lines);
  }
}
