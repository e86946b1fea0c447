// What a filter is, which rows pass it, and how it reads.
//
// A choice's filter is { options }, with the positions of the options to keep. Any other column's is
// { min, max }, in the column's own units, where null means no limit. Both limits are included. For a
// periodic variable, a `min` above `max` means the arc that goes round through the bounds.
function passes(column, { options, min, max }, row) {
  const value = column.values[row];
  if (options) return options.includes(value);
  if (value === null) return false;
  const [isAbove, isBelow] = [min === null || value >= min, max === null || value <= max];
  return column.periodic && min !== null && max !== null && min > max ? isAbove || isBelow : isAbove && isBelow;
}

const isEmptyFilter = ({ options, min, max }) => (options ? !options.length : min === null && max === null);

function filterText(column, { options, min, max }) {
  if (options) return `${column.name}: ${options.map((i) => brief(column.options[i])).join(", ")}`;
  if (min === null) return `${column.name} ≤ ${max}`;
  if (max === null) return `${column.name} ≥ ${min}`;
  return min === max ? `${column.name} = ${min}` : `${column.name} from ${min} to ${max}`;
}

// The filter that keeps what lies between two shares of an axis. Beyond an end there is no limit.
function filterBetween(axis, a, b) {
  const [from, to] = [Math.min(a, b), Math.max(a, b)];
  if (axis.options) return { options: axis.options.map((_, i) => i).filter((i) => shareOf(axis, i) >= from - 0.02 && shareOf(axis, i) <= to + 0.02) };
  return { min: limitAt(axis, "min", from), max: limitAt(axis, "max", to) };
}

// The "min" or the "max" at a share. It is null at its own end of an axis, unless that is periodic.
function limitAt(axis, limit, share) {
  const isAtEnd = limit === "min" ? share <= 0.01 : share >= 0.99;
  return isAtEnd && !axis.periodic ? null : roundValueOf(axis, Math.min(Math.max(share, 0), 1));
}

// The parts of an axis that a filter keeps, each as two shares. An arc may have two parts.
function keptParts(axis, { options, min, max }) {
  if (options) return options.map((i) => [shareOf(axis, i) - 0.01, shareOf(axis, i) + 0.01]);
  const period = periodOf(axis);
  const from = min ?? axis.periodic?.[0] ?? axis.low;
  let to = max ?? axis.periodic?.[1] ?? axis.high;
  if (to < from) to += period;
  return (period ? [-period, 0, period] : [0])
    .map((shift) => [Math.max(shareOf(axis, from + shift), 0), Math.min(shareOf(axis, to + shift), 1)])
    .filter(([start, end]) => start <= end);
}
