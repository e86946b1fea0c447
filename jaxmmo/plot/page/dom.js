// Small helpers for building and drawing elements.
const INK = "#1d2430";

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function fillTable(table, headings, rows) {
  table.replaceChildren(element("thead", {}, element("tr", {}, ...headings)), element("tbody", {}, ...rows));
}

// Clears a canvas, and returns its size and a context that draws in CSS pixels.
function clearedCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return { context, width, height };
}

// The position to which an arrow key, Home or End moves in a list of `count` items. `back` and
// `forward` list the arrow keys. Any other key gives undefined, and keeps its usual effect.
function movedByKey(event, position, count, back, forward) {
  if (event.altKey || event.ctrlKey || event.metaKey || !count) return undefined;
  const step = back.includes(event.key) ? -1 : forward.includes(event.key) ? 1 : { Home: -count, End: count }[event.key];
  if (step === undefined) return undefined;
  event.preventDefault();
  return Math.min(Math.max(position + step, 0), count - 1);
}

// Makes some elements one stop of the Tab key, at `current`. The arrow keys move among them.
function moveFocusAmong(items, current, back, forward) {
  items.forEach((item, i) => {
    item.tabIndex = i === current ? 0 : -1;
    item.addEventListener("focus", () => items.forEach((other) => (other.tabIndex = other === item ? 0 : -1)));
    item.addEventListener("keydown", (event) => items[movedByKey(event, i, items.length, back, forward)]?.focus());
  });
}
