// The download of the listed rows.

// Without this mark at its start, Excel reads a UTF-8 file in the computer's older encoding.
const BYTE_ORDER_MARK = "\uFEFF";

// A spreadsheet would run text that starts like a formula, so such text gets a leading apostrophe.
function csvCell(value) {
  if (typeof value !== "string") return String(value ?? "");
  const text = (/^\s*[=+\-@]/.test(value) ? "'" : "") + value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function downloadCsv() {
  const written = columns.filter(({ role }) => role !== "component");
  const rows = selectionOf(state).listed.map((row) => written.map((column) => valueAt(column, row)));
  const lines = [written.map(({ name }) => name), ...rows].map((cells) => cells.map(csvCell).join(",") + "\r\n");
  const file = new Blob([BYTE_ORDER_MARK, ...lines], { type: "text/csv;charset=utf-8" });
  const link = element("a", { href: URL.createObjectURL(file), download: "selection.csv" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
