// Where values lie along their axes. A "share" is a position along an axis, from 0 to 1.
//
// An axis is a column with its `low` and `high` ends, and the `shares` of its rows. Each plotted
// column has two: one for its whole range, and one for the close-up. `axisOf` gives either.
const periodOf = ({ periodic }) => (periodic ? periodic[1] - periodic[0] : 0);

// A periodic axis may start between the bounds. A value below that start lies one period further.
const unwrapped = (axis, value) => (value < columns[axis.index].low ? value + periodOf(axis) : value);
const wrapped = (axis, value) =>
  axis.periodic && value > axis.periodic[1] + 1e-9 * periodOf(axis) ? value - periodOf(axis) : value;

// The share of an unwrapped value. A missing value gives NaN.
function shareOf(axis, value) {
  const along = axis.log ? (v) => Math.log(Math.max(v, 0)) : (v) => v;
  const span = along(axis.high) - along(axis.low);
  return value === null ? NaN : span > 0 ? (along(value) - along(axis.low)) / span : 0.5;
}

// The inverse of `shareOf`.
const valueOf = ({ low, high, log }, share) => (log ? low * (high / low) ** share : low + share * (high - low));

function makeAxis(column, low, high) {
  const axis = { ...column, low, high };
  axis.shares = Float32Array.from(column.values, (value) => (value === null ? NaN : shareOf(axis, unwrapped(axis, value))));
  return axis;
}

// The least and the greatest of some shares.
const extentOf = (shares) => [shares.reduce((a, b) => Math.min(a, b), 1), shares.reduce((a, b) => Math.max(a, b), 0)];
const spanOf = (shares) => extentOf(shares).reduce((least, most) => most - least);

const wholeAxes = new Map(plotted.map((column) => [column, makeAxis(column, column.low, column.high)]));
const continuousVariables = variables.filter((column) => !column.options && !column.whole);
// The fraction of each variable's range that the close-up shows. It is the same for all variables,
// so that noise in a converged variable stays small.
const closeUpFraction = continuousVariables.length
  ? 1.2 * continuousVariables.reduce((most, column) => Math.max(most, spanOf(wholeAxes.get(column).shares)), 1e-4)
  : 1;
const hasCloseUp = closeUpFraction <= 0.8;
const closeUpAxes = new Map((hasCloseUp ? continuousVariables : []).map((column) => {
  const [least, most] = extentOf(wholeAxes.get(column).shares);
  const start = Math.min(Math.max((least + most - closeUpFraction) / 2, 0), 1 - closeUpFraction);
  return [column, makeAxis(column, valueOf(column, start), valueOf(column, start + closeUpFraction))];
}));

// A column that is not plotted has no axis, so the column itself is returned.
const axisOf = (column, closeUp) => (closeUp && closeUpAxes.get(column)) || wholeAxes.get(column) || column;

// The least of 1, 2 and 5 times a power of ten that is at least `rough`.
const roundStep = (rough) => [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((step) => step >= rough);

// The value at a share, rounded to about a pixel, so that a dragged limit is a number that can be read.
function roundValueOf(axis, share) {
  const value = wrapped(axis, valueOf(axis, share));
  if (axis.whole || axis.options) return Math.round(value);
  const step = roundStep((valueOf(axis, share + 0.004) - valueOf(axis, share)) || 1);
  return Number((Math.round(value / step) * step).toPrecision(15));
}

// About `count` ticks for an axis, each as [share, label].
function ticksOf(axis, count) {
  const { low, high, options } = axis;
  if (options) {
    const every = Math.ceil(options.length / (2 * count));
    return options.map((option, i) => [shareOf(axis, i), brief(option)]).filter((_, i) => i % every === 0);
  }
  if (!(high > low)) return [[0.5, brief(low)]];
  const decades = axis.log && high >= 100 * low;
  const [from, to] = decades ? [Math.log10(low), Math.log10(high)] : [low, high];
  const step = roundStep(Math.max((to - from) / count, decades || axis.whole ? 1 : 0));
  // A periodic axis has ticks at round values on both sides of the place where it wraps.
  const [lower, upper] = axis.periodic ?? [-Infinity, Infinity];
  const ticks = [];
  for (const shift of axis.periodic ? [0, upper - lower] : [0]) {
    const last = Math.min(to - shift + 1e-6 * step, upper - step / 2);
    for (let k = Math.ceil(Math.max(from - shift, lower) / step - 1e-6); k * step <= last && ticks.length < 20; k++) {
      const value = decades ? 10 ** (k * step) : k * step;
      ticks.push([shareOf(axis, value + shift), brief(value, digitsOf(axis) + 1)]);
    }
  }
  return ticks;
}
