// The two tables, and the download of the selected rows as CSV.
//
// `listing` is the state of the table of rows: the column that it is sorted by, the direction, the
// current page and the number of rows on a page.
const listing = { by: null, sign: 1, page: 0, size: 15 };

function fill(table, headings, rows) {
  const [head, body] = [element("thead"), element("tbody")];
  head.appendChild(element("tr")).append(...headings);
  body.append(...rows);
  table.replaceChildren(head, body);
}

function lineOf(cells, properties = {}) {
  const line = element("tr", "", properties);
  line.append(...cells);
  return line;
}

// How much of a column's axis some rows span. On a periodic axis, it is the shortest arc.
function spreadOf(column, rows) {
  const shares = rows.map((row) => column.shares[row]).sort((a, b) => a - b);
  if (!column.periodic) return shares.at(-1) - shares[0] || 0;
  const period = (column.periodic[1] - column.periodic[0]) / (column.high - column.low);
  return period - Math.max(...shares.map((s, i) => (shares[i + 1] ?? shares[0] + period) - s));
}

// Fills the table of the designs that reach the picked trade-off. The features and the variables in
// which they differ come first, and are shaded.
function showDifferences() {
  const [lit, count] = [state.lit.slice(0, 50), state.lit.length];
  $("percent").textContent = `${$("tolerance").value}% of each range` + (objectives[0].margins ? ", plus noise" : "");
  $("reach-title").textContent =
    count > 1 ? `${count} distinct designs reach it` + (count > 50 ? "; the first 50" : "")
    : count ? "One design reaches it"
    : state.picked === null ? "Pick a trade-off" : "No design shown reaches it";
  const described = [...features.filter(({ role }) => role === "feature"), ...variables];
  const spread = new Map(described.map((column) => [column, count ? spreadOf(column, lit) : 0]));
  const differs = (column) => spread.get(column) > (column.options || column.whole ? 0 : 0.02);
  const weight = (column) => differs(column) * (spread.get(column) + 2 * (column.role === "feature"));
  const ranked = described.sort((a, b) => weight(b) - weight(a));
  const headings = lit.map((row) => {
    const heading = element("th", `mode ${data.mode[row]}`);
    heading.prepend(element("span", "● ", { style: `color: ${colourOf(row)}` }));
    heading.append(isLocal(row) ? ", local" : "", data.feasible[row] ? "" : ", infeasible");
    return heading;
  });
  const columns = [...ranked.filter(differs), ...objectives, ...ranked.filter((column) => !differs(column))];
  const names = columns.map(({ name }) => element("th", name, { title: name }));
  const cell = (column, row) => {
    const error = column.errors ? ` ± ${brief(column.errors[row] ?? "?", 2)}` : "";
    const text = brief(valueAt(column, row), digitsOf(column) + 1) + error;
    return element("td", text, { className: differs(column) ? "differs" : "" });
  };
  // Many designs get a row each. A few get a column each.
  if (lit.length > Math.min(columns.length, 3)) {
    fill($("differences"), [element("th"), ...names], lit.map((row, i) => lineOf([headings[i], ...columns.map((c) => cell(c, row))])));
  } else {
    const lines = columns.map((column, i) => lineOf([names[i], ...lit.map((row) => cell(column, row))]));
    fill($("differences"), count ? [element("th"), ...headings] : [], count ? lines : []);
  }
}

// The rows to list and download, in sorted order: either all that are shown, or the highlighted.
function selection() {
  const [rows, { by, sign }] = [[...state[$("scope").value]], listing];
  const key = (row) => by.values[row] ?? Infinity;
  return by ? rows.sort((a, b) => sign * ((key(a) > key(b)) - (key(a) < key(b)))) : rows;
}

// Fills the current page of the table of rows.
function showRows(pick) {
  const [rows, { size }] = [selection(), listing];
  const start = size * (listing.page = Math.max(Math.min(listing.page, Math.ceil(rows.length / size) - 1), 0));
  const headings = listed.map((column) => {
    const arrow = listing.by === column ? (listing.sign > 0 ? " ▲" : " ▼") : "";
    const onclick = () => {
      Object.assign(listing, { by: column, sign: listing.by === column ? -listing.sign : 1, page: 0 });
      showRows(pick);
    };
    return element("th", column.name + arrow, { title: column.name, onclick });
  });
  const lines = rows.slice(start, start + size).map((row) => {
    const className = (state.lit.includes(row) ? "lit " : "") + (data.feasible[row] ? "" : "infeasible");
    const cells = listed.map((column) => element("td", brief(valueAt(column, row), digitsOf(column) + 2)));
    cells[0].style.borderLeft = `5px solid ${colourOf(row)}`;
    const onkeydown = ({ key }) => key === "Enter" && pick(row);
    return lineOf(cells, { className, tabIndex: 0, onclick: () => pick(row), onkeydown });
  });
  fill($("rows"), headings, lines);
  $("range").textContent = `${rows.length && start + 1}–${start + lines.length} of ${rows.length}`;
  [$("back").disabled, $("next").disabled] = [start === 0, start + size >= rows.length];
}

// Formats a cell of the CSV file. A spreadsheet would run text that starts like a formula, so such
// text is given a leading apostrophe.
function cellOf(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = (/^\s*[=+\-@]/.test(value) ? "'" : "") + value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function download() {
  const lines = [listed.map((c) => c.name), ...selection().map((row) => listed.map((c) => valueAt(c, row)))];
  const file = new Blob(lines.map((line) => line.map(cellOf).join(",") + "\n"), { type: "text/csv" });
  const link = element("a", "", { href: URL.createObjectURL(file), download: "selection.csv" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
