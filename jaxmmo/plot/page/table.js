// The table of the listed rows.

// The CSV file has the order of `Result.to_pandas`. The table has the objectives before the variables,
// so that they are in view however many variables there are.
const leadingColumns = otherColumns.filter(({ index }) => index < variables[0].index);
const tableColumns = [...new Set([...leadingColumns, ...objectives, ...features, ...variables, ...otherColumns])];

// Sets up the table and its controls, and returns its draw function.
function rowTable() {
  const buttons = tableColumns.map(({ index }) => element("button", {
    onclick: () => update({ sort: { index, sign: state.sort?.index === index ? -state.sort.sign : 1 } }),
  }));
  fillTable($("rows"), buttons.map((button) => element("th", {}, button)), []);
  moveFocusAmong(buttons, 0, ["ArrowLeft"], ["ArrowRight"]);
  const body = $("rows").tBodies[0];
  const hasPage = (page, rows) => page >= 0 && page * ROWS_ON_A_PAGE < rows.length;
  for (const [id, step] of [["back", -1], ["next", 1]]) {
    $(id).onclick = () => {
      if (hasPage(state.page + step, selectionOf(state).listed)) update({ page: state.page + step });
    };
  }
  $("scope").onchange = () => update({ scope: $("scope").value });

  function lineOf(row, { picked, closeUp }, reaching) {
    const cells = tableColumns.map((column) => element("td", {}, brief(valueAt(column, row), digitsOf(axisOf(column, closeUp)) + 2)));
    cells[0].style.borderLeft = `5px solid ${colourOf(row)}`;
    if (row === picked) cells[0].prepend("★ ");
    const line = element("tr", { onclick: () => update({ picked: row }), ariaCurrent: row === picked }, ...cells);
    line.classList.toggle("picked", row === picked);
    line.classList.toggle("reaching", reaching.includes(row));
    line.classList.toggle("infeasible", !data.feasible[row]);
    line.dataset.row = row;
    line.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      line.click();
    });
    return line;
  }

  return (drawn, { listed, reaching }) => {
    const { sort, page, scope, picked } = drawn;
    $("scope").value = scope;
    tableColumns.forEach(({ index, name }, i) => {
      const sign = sort?.index === index ? sort.sign : 0;
      buttons[i].textContent = name + [" ▼", "", " ▲"][sign + 1];
      buttons[i].parentElement.ariaSort = ["descending", null, "ascending"][sign + 1];
    });
    const start = page * ROWS_ON_A_PAGE;
    const rows = listed.slice(start, start + ROWS_ON_A_PAGE);
    // The rows are built again, so the focus has to be handed to the new element.
    const focused = body.contains(document.activeElement) ? Number(document.activeElement.dataset.row) : null;
    const [lines, current] = [rows.map((row) => lineOf(row, drawn, reaching)), Math.max(rows.indexOf(focused ?? picked), 0)];
    body.replaceChildren(...lines);
    moveFocusAmong(lines, current, ["ArrowUp"], ["ArrowDown"]);
    if (focused !== null) lines[current]?.focus({ preventScroll: true });
    $("range").textContent = `${listed.length && start + 1}–${start + rows.length} of ${listed.length}`;
    $("back").ariaDisabled = !hasPage(page - 1, listed);
    $("next").ariaDisabled = !hasPage(page + 1, listed);
  };
}
