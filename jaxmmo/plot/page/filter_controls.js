// The controls that set filters: those on each parallel axis, and the list of the active filters.
// An axis's "rail" is its vertical line. A "share" is a position along it, from 0 at the bottom to 1.

// A choice with more options than this has a menu, because its buttons would overlap.
const MOST_OPTION_BUTTONS = 10;
// The pointer must move this many pixels for a press to be a drag and not a click.
const DRAG_PIXELS = 3;

const cssTop = (share) => `${100 * (1 - share)}%`;
const endLabels = (axis) => [axis.high, axis.low].map((value) => brief(wrapped(axis, value), digitsOf(axis)));

// A drag along the rail sets a new range. A drag of a handle moves that limit, and a drag of the range
// moves both. A click on the bare rail removes the filter. A finger moves only a handle, so that a
// swipe across the axes scrolls them.
function enableDragging(rail, column) {
  const shareAt = ({ clientY }) => 1 - (clientY - rail.getBoundingClientRect().top) / rail.clientHeight;
  rail.onpointerdown = (down) => {
    const { limit } = down.target.dataset;
    if (down.button || (down.pointerType === "touch" && !limit)) return;
    const [axis, filter, start] = [axisOf(column, state.closeUp), state.filters[column.index], shareAt(down)];
    const parts = down.target.className === "range" && !column.options ? keptParts(axis, filter) : [];
    const dragged = (share) => {
      if (limit) return withLimitAt(axis, filter, limit, share);
      if (parts.length !== 1) return filterBetween(axis, start, share);
      const [[from, to]] = parts;
      const shift = Math.min(Math.max(share - start, -from), 1 - to);
      return filterBetween(axis, from + shift, to + shift);
    };
    let isDrag = false;
    const listening = new AbortController();
    const listen = (type, handler) => addEventListener(type, handler, { signal: listening.signal });
    listen("pointermove", (move) => {
      if (!isDrag && Math.abs(move.clientY - down.clientY) < DRAG_PIXELS) return;
      isDrag = true;
      rail.setPointerCapture(down.pointerId);
      setFilter(column, dragged(shareAt(move)));
    });
    listen("pointercancel", () => listening.abort());
    listen("pointerup", () => {
      listening.abort();
      if (!isDrag && down.target === rail) setFilter(column, null);
    });
  };
}

// A filter with its "min" or its "max" moved to a share. It stops at the other limit.
function withLimitAt(axis, filter, limit, share) {
  const isMin = limit === "min";
  const [value, other] = [limitAt(axis, limit, share), filter[isMin ? "max" : "min"]];
  const hasCrossed = !axis.periodic && value !== null && other !== null && (isMin ? value > other : value < other);
  return { ...filter, [limit]: hasCrossed ? other : value };
}

// Adds a box for each limit of a numeric axis, and a handle for each. Returns their draw function.
function limitControls(column, box, rail) {
  const controls = [["max", "at most"], ["min", "at least"]].map(([limit, words]) => {
    const input = element("input", { type: "number", step: "any", autocomplete: "off", ariaLabel: `${column.name} ${words}` });
    input.onchange = () => {
      const value = Number.isFinite(input.valueAsNumber) ? input.valueAsNumber : null;
      setFilter(column, { min: null, max: null, ...state.filters[column.index], [limit]: value });
    };
    const handle = rail.appendChild(element("div", { className: "handle" }));
    handle.dataset.limit = limit;
    return { limit, input, handle };
  });
  box.append(controls[0].input, rail, controls[1].input);
  return (axis, filter) => controls.forEach(({ limit, input, handle }, i) => {
    const value = filter?.[limit] ?? null;
    input.placeholder = endLabels(axis)[i];
    input.value = value ?? "";
    handle.hidden = !filter;
    const share = value === null ? { min: 0, max: 1 }[limit] : shareOf(axis, unwrapped(axis, value));
    handle.style.top = cssTop(Math.min(Math.max(share, 0), 1));
  });
}

// Adds a button for each option of a choice, or a menu if they are many. Returns their draw function.
function optionControls(column, box, rail) {
  const toggle = (option) => {
    const kept = state.filters[column.index]?.options ?? [];
    const options = kept.includes(option) ? kept.filter((i) => i !== option) : [...kept, option];
    setFilter(column, { options: options.sort((a, b) => a - b) });
  };
  const placed = (tag, share, text) =>
    rail.appendChild(element(tag, { className: "option", title: text, style: `top: ${cssTop(share)}` }, text));
  const labels = column.options.map((option) => brief(option));
  if (labels.length <= MOST_OPTION_BUTTONS) {
    const buttons = labels.map((label, i) => Object.assign(placed("button", shareOf(column, i), label), { onclick: () => toggle(i) }));
    box.append(rail);
    return (axis, filter) => buttons.forEach((button, i) => (button.ariaPressed = Boolean(filter?.options.includes(i))));
  }
  for (const [share, text] of ticksOf(column, 4)) placed("span", share, text);
  const menu = element("select", { autocomplete: "off", ariaLabel: `Keep or drop an option of ${column.name}` });
  menu.onchange = () => toggle(menu.selectedIndex - 1);
  box.append(menu, rail);
  return (axis, filter) => {
    const items = labels.map((label, i) => (filter?.options.includes(i) ? "✓ " : "") + label);
    menu.replaceChildren(...[filter ? `${filter.options.length} kept` : "all", ...items].map((text) => element("option", {}, text)));
  };
}

// Builds one axis with its name and its controls, and returns its draw function.
function axisControls(column) {
  const box = element("div", { className: `axis ${column.role}` }, element("b", {}, titleOf(column)));
  const ranges = element("div");
  const rail = element("div", { className: "rail" }, ranges);
  const drawControls = (column.options ? optionControls : limitControls)(column, box, rail);
  enableDragging(rail, column);
  $("axes").append(box);
  // What was last drawn. An axis that has not changed is left alone, with any half-typed limit.
  let drawn = [];
  return ({ closeUp, filters }) => {
    const [axis, filter] = [axisOf(column, closeUp), filters[column.index]];
    if (drawn[0] === axis && drawn[1] === filter) return;
    drawn = [axis, filter];
    drawControls(axis, filter);
    const range = ([from, to]) => element("div", { className: "range", style: `top: ${cssTop(to)}; height: ${100 * (to - from)}%` });
    ranges.replaceChildren(...(filter ? keptParts(axis, filter) : []).map(range));
  };
}

// Lists the active filters in words, since their axes may be out of view. A click removes one.
function drawFilterList({ filters }) {
  const hadFocus = $("filters").contains(document.activeElement);
  const buttons = Object.entries(filters).map(([index, filter]) => {
    const onclick = () => setFilter(columns[index], null);
    return element("button", { title: "Remove this filter", onclick }, `${filterText(columns[index], filter)} ×`);
  });
  $("filters").replaceChildren(...(buttons.length ? buttons : [element("span", { className: "hint" }, "No filter is set.")]));
  if (hadFocus) (buttons[0] ?? $("axes").querySelector("input")).focus({ preventScroll: true });
}
