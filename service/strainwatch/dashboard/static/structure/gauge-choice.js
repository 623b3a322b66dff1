// A form's optional choice among a structure's gauges.

import { h, show } from "../dom.js";

/** `otherwise` says what happens if none is ticked, when `chosen` gives null. */
export function gaugeChoice(title, otherwise) {
  const boxes = h("div.choices");
  const box = (name) => h("label.check", { "data-key": name }, h("input", { type: "checkbox", value: name }), name);
  return {
    element: h("details", h("summary", title), h("small", otherwise), boxes),
    offer: (names) => show(boxes, names.toSorted().map(box)),
    chosen() {
      const names = [...boxes.querySelectorAll(":checked")].map((input) => input.value);
      return names.length ? names : null;
    },
  };
}
