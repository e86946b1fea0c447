// The controls that show and hide modes. Returns their draw function.
function modeControls() {
  const everyMode = data.modes.map((_, mode) => mode);
  const hide = (isHidden) => update({ hiddenModes: everyMode.filter(isHidden) });
  const boxes = data.modes.map(({ colour, size, local, sure }, mode) => {
    const box = element("input", { type: "checkbox", autocomplete: "off" });
    box.style.accentColor = colour;
    box.onchange = () => hide((other) => (other === mode ? !box.checked : state.hiddenModes.includes(other)));
    const notes = [size, local && "local", !sure && "unsure"].filter(Boolean).join(", ");
    const only = element("button", { ariaLabel: `Show only mode ${mode}`, onclick: () => hide((other) => other !== mode) }, "only");
    only.hidden = everyMode.length < 2;
    $("modes").append(element("span", {}, element("label", {}, box, `mode ${mode} (${notes})`), only));
    return box;
  });
  $("all-modes").onclick = () => hide(() => false);
  $("no-modes").onclick = () => hide(() => true);
  $("hide-local").onclick = () => hide((mode) => data.modes[mode].local || state.hiddenModes.includes(mode));
  $("hide-local").hidden = !data.modes.some(({ local }) => local);
  return ({ hiddenModes }) => boxes.forEach((box, mode) => (box.checked = !hiddenModes.includes(mode)));
}
