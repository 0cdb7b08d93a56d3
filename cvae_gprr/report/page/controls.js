// Sliders, lists and switches. Names reach the page as text only.

const STEPS = 1000;

function create(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

const options = (texts) => texts.map((text, i) => new Option(text, i));

function list(parent, name, texts, changed) {
  const select = create("select", { ariaLabel: name, onchange: () => changed(select.selectedIndex) }, ...options(texts));
  parent.append(create("label", { className: "control" }, create("span", {}, name), select));
  return select;
}

function toggle(parent, text, checked, changed) {
  const box = create("input", { type: "checkbox", checked, onchange: changed });
  parent.append(create("label", { className: "switch" }, box, ` ${text}`));
  return box;
}

/** A parameter's range as [0, 1] and back. */
function scaleOf({ low, high, log }) {
  return {
    log: log && low > 0,
    unit: (x) => (low === high ? 0.5 : log ? Math.log(x / low) / Math.log(high / low) : (x - low) / (high - low)),
    value: (u) => clip(log ? low * (high / low) ** u : low + u * (high - low), low, high),
  };
}

/** Returns a function that moves the control to a value. */
function parameterControl(parent, parameter, changed) {
  const { name, low, high, words } = parameter;
  if (words) {
    const select = list(parent, name, words, changed);
    return (value) => (select.selectedIndex = value);
  }
  const { unit, value } = scaleOf(parameter), disabled = low === high;
  const digits = disabled ? 6 : clip(4 + Math.ceil(Math.log10(Math.max(-low, high) / (high - low))), 4, 15);
  const rounded = (x) => Number(x.toPrecision(digits));
  const box = create("input", { type: "number", step: "any", ariaLabel: `${name}, value`, disabled });
  const slider = create("input", { type: "range", max: STEPS, ariaLabel: name, disabled });
  const show = (x) => ([box.value, slider.value] = [rounded(x), STEPS * unit(x)]);
  slider.oninput = () => {
    const x = clip(rounded(value(slider.value / STEPS)), low, high);
    slider.ariaValueText = box.value = rounded(x);
    changed(x);
  };
  box.onchange = () => {
    const x = clip(Number.isFinite(box.valueAsNumber) ? box.valueAsNumber : value(slider.value / STEPS), low, high);
    [box.value, slider.value] = [x, STEPS * unit(x)];
    changed(x);
  };
  parent.append(create("div", { className: "control" }, create("span", {}, name), box, slider));
  return show;
}

/** A slider over the layers of one coordinate. Returns a function that gives the chosen one. */
function layerControl(parent, name, layers, changed) {
  const text = create("output"), slider = create("input", { type: "range", max: layers.length - 1, ariaLabel: name });
  const chosen = () => layers[slider.value];
  const show = () => (text.value = distinct(chosen()).map(shown).join(" to "));
  slider.value = layers.length >> 1;
  slider.oninput = () => changed(show());
  show();
  parent.append(create("div", { className: "control" }, create("span", {}, name), text, slider));
  return chosen;
}
