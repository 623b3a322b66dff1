// A chart with a line for each of many gauges. A few have colours, and the rest are a grey background.

import { aligned, chart, line } from "../chart.js";
import { h, show } from "../dom.js";
import { note } from "../widgets.js";

const INKS = ["#1f5f99", "#d55e00", "#00916a", "#b0509a", "#c99700", "#3fa9e0"];
const GREY = "#c3ccd5";
const COLOURED_OF_MANY = 3;

/** `options` makes the chart's options from its series. */
export function overlayChart(signal, description, options) {
  const { element, draw, empty } = chart(signal, description, 320);
  const keys = h("div");
  /** Each coloured gauge's ink, in the order of choice. Until the user chooses, the first ones have them. */
  let inks, hasChosen;

  function toggle(name) {
    hasChosen = true;
    if (inks.delete(name)) return;
    if (inks.size === INKS.length) inks.delete(inks.keys().next().value);
    inks.set(name, INKS.find((ink) => ![...inks.values()].includes(ink)));
  }

  /** `lines` are `{ name, points, dots }`, the most telling first. `guides` are `[series, points]`. */
  function redraw(lines, guides = []) {
    const areMany = lines.length > INKS.length;
    if (!hasChosen) inks = new Map(lines.slice(0, areMany ? COLOURED_OF_MANY : INKS.length).map(({ name }, i) => [name, INKS[i]]));
    const drawn = lines.toReversed().sort((a, b) => inks.has(a.name) - inks.has(b.name)).map(({ name, points, dots }) => {
      const ink = inks.get(name);
      const marks = { show: Boolean(dots && (ink || points.length === 1)), size: 4, fill: ink ?? GREY };
      // A chart takes new styles only with new labels.
      return [line(`${name} ${ink} ${marks.show}`, ink ?? GREY, { width: ink ? 1.75 : 1, points: marks }), points];
    });
    const all = [...guides, ...drawn];
    const plain = { legend: { show: false }, cursor: { show: false } };
    draw({ ...options(all.map(([series]) => series)), ...plain }, aligned(all.map(([, points]) => points)));

    const key = ({ name }) =>
      h("button", { "data-key": name, "aria-pressed": String(inks.has(name)), onclick: () => (toggle(name), redraw(lines, guides)) }, name);
    show(keys, h("div.lines", { role: "group", "aria-label": "Gauges in colour" }, lines.map(key)), areMany && note("Choose a gauge to draw it in colour."));
    // The Content-Security-Policy forbids a style attribute, but not this.
    for (const button of keys.querySelectorAll("button")) button.style.setProperty("--line-ink", inks.get(button.dataset.key) ?? GREY);
  }

  return { elements: [element, keys], draw: redraw, empty: (why) => (empty(why), show(keys)) };
}
