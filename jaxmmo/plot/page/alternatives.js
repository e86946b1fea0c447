// Finds the distinct designs that reach a trade-off. This follows `_Designs` in results/choosing.py,
// so that the page lists the same designs as `Result.choose`.

// The coordinates in which distances between designs are measured: `dimensions` for each row.
const positions = (() => {
  const text = atob(data.positions);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
})();
const dimensions = positions.length / everyRow.length;
const isDiscrete = !continuousVariables.length;

// Whether the positions of two rows are at most `limit` apart.
function areWithin(a, b, limit) {
  let left = limit ** 2 * (1 + 1e-5);
  for (let i = 0; i < dimensions && left >= 0; i++) {
    left -= (positions[a * dimensions + i] - positions[b * dimensions + i]) ** 2;
  }
  return left >= 0;
}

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
function distinctRows(rows, { apart }) {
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

// The distinct designs, among `rows`, that reach the picked row's trade-off. The picked row comes
// first if it is among them. The others follow mode by mode, and nearest first.
function rowsReaching(rows, picked, tolerance) {
  const gap = (row, { values, low, high }) => Math.abs(values[row] - values[picked]) / (high - low);
  const near = rows
    .filter((row) => reaches(row, picked, tolerance))
    .map((row) => [row === picked ? -1 : Math.max(...objectives.map((column) => gap(row, column))), row]);
  const byMode = data.modes.map(() => []);
  for (const [, row] of near.sort((a, b) => a[0] - b[0])) byMode[data.mode[row]].push(row);
  const found = byMode.flatMap((inMode, mode) => distinctRows(inMode, data.modes[mode]));
  return found.sort((a, b) => (b === picked) - (a === picked));
}
