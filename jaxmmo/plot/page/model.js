// The page's data and state, and the helpers that all the views share. `build` in __init__.py
// describes the data. A user's text is always inserted as text, and never as HTML.
//
// A "share" is a position along an axis, from 0 to 1. A "brush" is a range that the user has
// dragged out along an axis, to filter the rows.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const everyRow = data.mode.map((_, row) => row);
const objectives = data.columns.filter((c) => c.role === "objective");
const variables = data.columns.filter((c) => c.role === "variable");
const features = data.columns.filter((c) => c.role === "feature" || c.role === "component");
const listed = data.columns.filter((c) => c.role !== "component");
// The coordinates in which distances between designs are measured: `dimensions` for each row.
const positions = (() => {
  const text = atob(data.positions);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
})();
const dimensions = positions.length / everyRow.length;
// The state that the user controls, and what `select` derives from it:
// - hidden: the modes that are unticked.
// - brushes: a [low, high] pair of shares for each column that has a brush.
// - picked: the row whose trade-off is selected, or null.
// - shown: the rows that pass the checkboxes and the brushes.
// - lit: the highlighted rows, which are the distinct designs that reach the picked trade-off.
const state = { hidden: new Set(), brushes: new Map(), picked: data.first, shown: [], lit: [] };

function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

// Where a value lies along its column's axis, from 0 to 1. A missing value gives NaN.
function share(column, value) {
  const along = column.log ? Math.log : (v) => v;
  const span = along(column.high) - along(column.low);
  return value === null ? NaN : span > 0 ? (along(value) - along(column.low)) / span : 0.5;
}

// The share of each row. On a periodic axis, a value below the start lies one period further on.
function sharesOf(column) {
  const [lower, upper] = column.periodic ?? [0, 0];
  const unwrapped = (value) => (column.periodic && value < column.box[0] ? value + upper - lower : value);
  return Float32Array.from(column.values, (value) => share(column, unwrapped(value)));
}

// The inverse of that: the variable's own value at a place on its axis.
function wrapped(column, value) {
  const [lower, upper] = column.periodic ?? [0, Infinity];
  return value > upper + 1e-9 * (upper - lower) ? value - (upper - lower) : value;
}

// `box` and `unit` keep an axis's full range, and the rows' shares of it. `low`, `high` and
// `shares` change with the close-up.
for (const column of [...objectives, ...features, ...variables]) {
  column.box = [column.low, column.high];
  column.unit = column.shares = sharesOf(column);
}

// The least and the greatest of some shares.
const extent = (values) => [values.reduce((a, b) => Math.min(a, b), 1), values.reduce((a, b) => Math.max(a, b), 0)];
const spanOf = (values) => extent(values).reduce((low, high) => high - low);
const zoomable = variables.filter((column) => !column.options && !column.whole);
// The fraction of each variable's range that the close-up shows. It is the same for all variables,
// so that noise in a converged variable stays small.
const closeUp = 1.2 * Math.max(1e-4, ...zoomable.map(({ unit }) => spanOf(unit)));

// Turns the close-up on or off for the continuous variables, and clears their brushes.
function zoom(on) {
  for (const column of zoomable) {
    const [[low, high], [least, most]] = [column.box, extent(column.unit)];
    const at = (s) => (column.log ? low * (high / low) ** s : low + s * (high - low));
    const start = Math.min(Math.max((least + most - closeUp) / 2, 0), 1 - closeUp);
    [column.low, column.high] = on ? [at(start), at(start + closeUp)] : column.box;
    column.shares = sharesOf(column);
    state.brushes.delete(column);
  }
}

const valueAt = (column, row) => (column.options ? column.options[column.values[row]] : column.values[row]);
const titleOf = (column) => column.name + (column.maximize ? " (max)" : column.log ? " (log)" : column.periodic ? " (periodic)" : "");
const colourOf = (row) => data.modes[data.mode[row]].colour;
const isLocal = (row) => data.modes[data.mode[row]].local;

// Formats a value for display, with at most `digits` significant digits unless it is an integer.
function brief(value, digits = 5) {
  if (typeof value !== "number") return String(value ?? "");
  if (Number.isInteger(value) && Math.abs(value) < 1e7) return String(value);
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(rounded) >= 1e7 || Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

// How many significant digits are needed to tell the two ends of an axis apart.
function digitsOf(column) {
  const size = Math.max(Math.abs(column.low), Math.abs(column.high));
  const lost = Math.floor(Math.log10(size / (column.high - column.low)));
  return 3 + (Number.isFinite(lost) ? Math.min(Math.max(lost, 0), 12) : 2);
}

// About `count` ticks for an axis, each as [share, label].
function ticks(column, count) {
  const { low, high, options } = column;
  if (options) {
    const every = Math.ceil(options.length / (2 * count));
    return options.map((option, i) => [share(column, i), brief(option)]).filter((_, i) => i % every === 0);
  }
  if (!(high > low)) return [[0.5, brief(low)]];
  const decades = column.log && high >= 100 * low;
  const [from, to] = decades ? [Math.log10(low), Math.log10(high)] : [low, high];
  const rough = Math.max((to - from) / count, decades || column.whole ? 1 : 0);
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
  const found = [];
  if (column.periodic) {
    // The ticks are at round values of the variable, on both sides of the place where it wraps.
    const [lower, upper] = column.periodic;
    for (const shift of [0, upper - lower]) {
      const last = Math.min(high - shift, upper - step / 2);
      for (let k = Math.ceil(Math.max(low - shift, lower) / step); k * step <= last && found.length < 20; k++) {
        found.push([share(column, k * step + shift), brief(k * step, digitsOf(column) + 1)]);
      }
    }
    return found;
  }
  for (let k = Math.ceil(from / step - 1e-6); k * step <= to + 1e-6 * step && found.length < 20; k++) {
    const value = decades ? 10 ** (k * step) : k * step;
    found.push([share(column, value), brief(value, digitsOf(column) + 1)]);
  }
  return found;
}

function isShown(row) {
  if (state.hidden.has(data.mode[row])) return false;
  for (const [column, [low, high]] of state.brushes) {
    if (!(column.shares[row] >= low && column.shares[row] <= high)) return false;
  }
  return true;
}

// Whether the positions of two rows are at most `limit` apart.
function areWithin(a, b, limit) {
  let left = limit ** 2 * (1 + 1e-5);
  for (let i = 0; i < dimensions && left >= 0; i++) {
    left -= (positions[a * dimensions + i] - positions[b * dimensions + i]) ** 2;
  }
  return left >= 0;
}

// The next three functions follow `_Designs` in results/choosing.py, so that the page lists the
// same designs as `Result.choose`.
const isDiscrete = variables.every(({ options, whole }) => options || whole);

// Whether a row's objectives may be within the tolerance of the target row's, allowing for noise.
function reaches(row, target, tolerance) {
  return row === target || objectives.every(({ values, margins, low, high }) => {
    if (values[row] === null || values[target] === null) return false;
    const noise = margins ? Math.hypot(margins[row], margins[target]) : 0;
    const rounding = isDiscrete ? 1e-6 * Math.abs(values[target]) : 0;
    return Math.abs(values[row] - values[target]) - noise - rounding <= tolerance * (high - low);
  });
}

// The distinct designs among some rows of one mode. A chain of close rows is one design, for which
// its first row stands. Discrete designs that tie with that row are distinct from it, however alike.
function distinct(rows, { apart }) {
  const firsts = [];
  for (let left = [...rows]; left.length; ) {
    const chain = [left.shift()];
    firsts.push(chain[0]);
    for (const row of chain) left = left.filter((other) => !(areWithin(row, other, apart) && chain.push(other)));
  }
  if (!isDiscrete) return firsts;
  const tied = rows.filter((row) => firsts.some((first) => reaches(row, first, 0)));
  return tied.filter((row) => tied.find((other) => areWithin(row, other, 0)) === row);
}

// The distinct designs, among the rows shown, that reach the picked row's trade-off: mode by mode,
// and nearest first.
function reaching(picked, tolerance) {
  const gap = (row, { shares }) => Math.abs(shares[row] - shares[picked]);
  const near = state.shown
    .filter((row) => reaches(row, picked, tolerance))
    .map((row) => [row === picked ? -1 : Math.max(...objectives.map((column) => gap(row, column))), row]);
  const byMode = data.modes.map(() => []);
  for (const [, row] of near.sort((a, b) => a[0] - b[0])) byMode[data.mode[row]].push(row);
  return byMode.flatMap((rows, mode) => distinct(rows, data.modes[mode]));
}

// Updates `state.shown` and `state.lit`.
function select() {
  state.shown = everyRow.filter(isShown);
  state.lit = state.picked === null ? [] : reaching(state.picked, $("tolerance").value / 100);
}

// Clears a canvas, and returns its size and a context (`pen`) that draws in CSS pixels.
function paper(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return { pen, width, height };
}
