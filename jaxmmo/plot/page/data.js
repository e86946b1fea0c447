// The page's data, which never changes, and how its values are written as text. `build` in
// __init__.py describes the data. A user's text is always inserted as text, and never as HTML.
const $ = (id) => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const everyRow = data.mode.map((_, row) => row);
// The state refers to a column by its `index`.
const columns = data.columns.map((column, index) => ({ ...column, index }));
const [objectives, features, components, variables, otherColumns] =
  ["objective", "feature", "component", "variable", "other"].map((role) => columns.filter((c) => c.role === role));
// The columns that have an axis, in the order in which they are drawn.
const plotted = [...objectives, ...features, ...components, ...variables];

const valueAt = (column, row) => (column.options ? column.options[column.values[row]] : column.values[row]);
const colourOf = (row) => data.modes[data.mode[row]].colour;
const isLocal = (row) => data.modes[data.mode[row]].local;
const titleOf = (column) =>
  column.name + (column.maximize ? " (max)" : column.log ? " (log)" : column.periodic ? " (periodic)" : "");

// Formats a value for display, with at most `digits` significant digits unless it is an integer.
function brief(value, digits = 5) {
  if (typeof value !== "number") return String(value ?? "");
  if (Number.isInteger(value) && Math.abs(value) < 1e7) return String(value);
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(rounded) >= 1e7 || Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

// How many significant digits are needed to tell the two ends of an axis apart.
function digitsOf({ low, high }) {
  const lost = Math.floor(Math.log10(Math.max(Math.abs(low), Math.abs(high)) / (high - low)));
  return 3 + (Number.isFinite(lost) ? Math.min(Math.max(lost, 0), 12) : 2);
}

// A row's value as a table shows it, with its standard error if it has one.
function cellText(axis, row) {
  const error = axis.errors ? ` ± ${brief(axis.errors[row] ?? "?", 2)}` : "";
  return brief(valueAt(axis, row), digitsOf(axis) + 1) + error;
}
