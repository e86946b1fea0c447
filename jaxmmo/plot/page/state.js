// The one state from which every view and control is drawn.
//
// A control never changes the page itself. It calls `update`, and each view is then drawn again
// from `state` and from the `selection` that follows from it. The state is plain JSON, so the
// browser's history can keep it for Back and Reload.
const ROWS_ON_A_PAGE = 15;

// The two of some columns that best separate the means of the modes. The spread of all the rows counts
// only a tenth as much, so that it decides mainly if there is one mode. axes.js defines `shares`.
function bestSeparating(candidates) {
  const score = ({ shares }) => {
    const sums = data.modes.map(() => 0);
    everyRow.forEach((row) => (sums[data.mode[row]] += shares[row]));
    return 10 * spanOf(sums.map((sum, mode) => sum / data.modes[mode].size)) + spanOf(shares) || 0;
  };
  const ranked = candidates.map((column) => [score(axisOf(column)), column.index]).sort((a, b) => b[0] - a[0]);
  return ranked.slice(0, 2).map(([, index]) => index).sort((a, b) => a - b);
}

const openingState = (() => {
  // Features come first, because they define what is different.
  const [across, up = across] = [features, components, variables].flatMap(bestSeparating);
  return {
    hiddenModes: [],
    // A filter for each column that has one, by the column's index. See filters.js.
    filters: {},
    // The row whose trade-off is selected, or null.
    picked: data.first,
    // How far an alternative may be from that row, in percent of each objective's range.
    tolerance: 5,
    // Whether the variables' axes show only the part that the designs fill. It starts on if that is small.
    closeUp: closeUpFraction < 0.4,
    // The columns on the horizontal and vertical axes of the two scatter plots.
    front: objectives.length > 1 ? [objectives[0].index, objectives[1].index] : [across, objectives[0].index],
    designs: [across, up],
    // The table lists, and the CSV file holds, the rows that are "shown" or those "reaching".
    scope: "shown",
    // The table's order, as { index, sign }, or null.
    sort: null,
    page: 0,
  };
})();

// The rows that follow from a state:
// - shown: those that are in no hidden mode, and pass every filter.
// - reaching: the distinct designs among those that reach the picked trade-off.
// - listed: those of the table and the CSV file, in their order.
function selectionOf({ hiddenModes, filters, picked, tolerance, scope, sort }) {
  const [hidden, active] = [new Set(hiddenModes), Object.entries(filters)];
  const shown = everyRow.filter(
    (row) => !hidden.has(data.mode[row]) && active.every(([index, filter]) => passes(columns[index], filter, row)),
  );
  const reaching = picked === null ? [] : rowsReaching(shown, picked, tolerance / 100);
  const listed = [...(scope === "shown" ? shown : reaching)];
  if (sort) {
    const { values } = columns[sort.index];
    const compare = (a, b) => (a === null) - (b === null) || sort.sign * ((a > b) - (a < b));
    listed.sort((a, b) => compare(values[a], values[b]));
  }
  return { shown, reaching, listed };
}

// A stored state is used only with the data for which it was made: the file may have been replaced.
const digest = $("data").dataset.digest;
let state = history.state?.digest === digest ? history.state.state : openingState;
// Each view adds a function of the state and the selection, which draws it.
const views = [];
let isDrawRequested = false;
let storeTimer;

// Changes some fields of the state. A change to the table's rows goes back to its first page.
function update(changes) {
  const fields = ["hiddenModes", "filters", "scope", "sort", ...(state.scope === "reaching" ? ["picked", "tolerance"] : [])];
  state = { ...state, ...(fields.some((field) => field in changes) && { page: 0 }), ...changes };
  requestDraw();
  // Browsers limit how often the history may change, so a drag is stored only when it pauses.
  clearTimeout(storeTimer);
  if (isDragging()) storeTimer = setTimeout(storeState, 200);
  else storeState();
}

function setFilter({ index }, filter) {
  const filters = { ...state.filters, [index]: filter };
  if (!filter || isEmptyFilter(filter)) delete filters[index];
  update({ filters });
}

const isDragging = () => document.querySelector(".rail:active, #tolerance:active") !== null;

function storeState() {
  try {
    history.replaceState({ digest, state }, "");
  } catch (error) {
    // A notebook's frame may have no history. The page works without one.
    if (error.name !== "SecurityError") throw error;
  }
}

// Any number of requests in one animation frame cause one drawing.
function requestDraw() {
  if (!isDrawRequested) requestAnimationFrame(drawViews);
  isDrawRequested = true;
}

function drawViews() {
  isDrawRequested = false;
  const selection = selectionOf(state);
  for (const draw of views) draw(state, selection);
}

// Wraps a view that is slow to lay out, so that during a drag it waits for a pause.
function whenPaused(draw) {
  let timer;
  return (...drawn) => {
    clearTimeout(timer);
    if (isDragging()) timer = setTimeout(draw, 120, ...drawn);
    else draw(...drawn);
  };
}
