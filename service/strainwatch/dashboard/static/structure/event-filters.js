// The controls that choose a structure's events. The address holds them, so Back and a copied link keep them.

import { Refusal, structureLink } from "../api.js";
import { h } from "../dom.js";
import { periodOf } from "../form/field.js";
import { select } from "../widgets.js";

const ORDERS = [["newest", "Newest first"], ["time", "Oldest first"], ["damage", "Most damaging first"], ["range", "Largest range first"]];
const DAYS = { start: "First day", end: "Last day" };
const SIZES = {
  min_range_mpa: "Range from, MPa",
  max_range_mpa: "Range to, MPa",
  min_load_tonnes: "Load from, t",
  max_load_tonnes: "Load to, t",
};
const LABELS = { ...DAYS, ...SIZES };

/** Return why the service refuses the filters, in the words of their labels. Any other error is thrown again. */
export function refusedFilter(error) {
  if (!(error instanceof Refusal && [409, 422].includes(error.status))) throw error;
  return error.message.replace(/\w+/g, (word) => (Object.hasOwn(LABELS, word) ? `“${LABELS[word]}”` : word));
}

/** `changed` is told whether it was the period that changed. */
export function eventFilters(structure, query, changed) {
  const inputs = {};
  const fields = (labels, attributes) =>
    Object.entries(labels).map(([name, label]) =>
      h("label.field", label, (inputs[name] = h("input", { ...attributes, value: query.get(name) }))));
  const days = h("div.filters", fields(DAYS, { type: "date", max: "2200-01-01" }));
  const sizes = h("div.filters", fields(SIZES, { inputmode: "decimal" }));
  const order = select(ORDERS, query.get("order"), { "aria-label": "Order" });
  order.value ||= "newest";

  const values = (names) => Object.fromEntries(names.map((name) => [name, inputs[name].value.trim()]).filter(([, text]) => text));
  days.onchange = sizes.onchange = order.onchange = ({ currentTarget }) => {
    // A field also reports a change as it is taken off the page, when the address is another page's.
    if (location.hash.split("?")[0] !== structureLink(structure, "events")) return;
    const kept = new URLSearchParams({ ...values(Object.keys(LABELS)), order: order.value });
    history.replaceState(null, "", `${structureLink(structure, "events")}?${kept}`);
    changed(currentTarget === days);
  };

  /** Loads can be filtered only with a scale. A field that holds something stays, so that it can be emptied. */
  function offerLoads(hasScale) {
    for (const input of [inputs.min_load_tonnes, inputs.max_load_tonnes]) input.parentNode.hidden = !hasScale && !input.value;
  }
  offerLoads(false);

  const period = () => periodOf(inputs.start, inputs.end);
  return {
    days,
    sizes,
    order,
    offerLoads,
    period,
    query: () => ({ ...period(), ...values(Object.keys(SIZES)), order: order.value }),
    hasDays: () => Object.keys(values(Object.keys(DAYS))).length > 0,
    hasSizes: () => Object.keys(values(Object.keys(SIZES))).length > 0,
  };
}
