// The form with which an admin marks an event as a known load.

import { send } from "../api.js";
import { h, show } from "../dom.js";
import { field, parsed } from "../form/field.js";
import { number } from "../format.js";
import { attempt, failure, note } from "../widgets.js";
import { gaugeChoice } from "./gauge-choice.js";

export function knownLoadForm(path, isCrane, refresh) {
  const load = h("input", { name: "tonnes", inputmode: "decimal", autocomplete: "off", required: true });
  const gauges = gaugeChoice("Choose the weighing gauges", "If none is ticked, the present ones stay, or those that carried this event are taken.");
  const [effect, output, done] = [note(), failure(), h("p", { role: "status" })];
  const onsubmit = attempt(output, async () => {
    done.textContent = "";
    const marked = await send("PUT", `${path}/known-load`, { tonnes: parsed(load.value), gauges: gauges.chosen() });
    done.textContent = `Saved. Events are now weighed at ${number(marked.mpa_per_tonne)} MPa a tonne.`;
    refresh();
  });
  const element = h(
    "form.card",
    { onsubmit },
    h("h2", "Known load"),
    effect,
    h("div.fields", field("True load, t", load)),
    gauges.element,
    output,
    h("div.actions", h("button.primary", "Mark as a known load"), done),
  );

  function update(event) {
    gauges.offer(event.gauges.map((part) => part.gauge));
    show(
      effect,
      `If you know what this ${isCrane ? "lift" : "vehicle"} weighed, all of the structure's events are weighed in proportion to it.`,
      event.mpa_per_tonne !== null && ` That replaces the present scale of ${number(event.mpa_per_tonne)} MPa a tonne.`,
      isCrane && " The crane's duty and overloads follow, and this lift counts as a proof load.",
    );
  }
  return { element, update };
}
