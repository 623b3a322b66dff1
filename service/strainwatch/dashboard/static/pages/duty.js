// A crane's duty record: how much of its design working period is used, and by which lifts.

import { get, structurePath } from "../api.js";
import { h, show } from "../dom.js";
import { poll } from "../live.js";
import { headline, limits, logbook, overloadList, spectrum } from "../structure/duty-figures.js";
import { structureFrame } from "../structure/frame.js";
import { bullets, card, caution } from "../widgets.js";

export async function dutyPage({ signal, structure }) {
  const { settings, top } = await structureFrame(structure, "duty", "Crane duty");
  if (!settings.crane) {
    return [top, card("Not a crane", h("p", "A structure has a duty record once it has the setting crane.rated_tonnes."))];
  }
  const body = h("div.page");
  poll(signal, 10_000, async () => {
    const duty = await get(`${structurePath(structure)}/duty`);
    show(
      body,
      h("div", { "data-key": "warnings" }, duty.warnings.map((text) => caution("Warning.", text))),
      headline(duty),
      h(
        "div.columns",
        card("Design limits", limits(duty)),
        card("Load spectrum", spectrum(duty)),
        card("Overloads", overloadList(structure, duty)),
        card("Assumptions", bullets(duty.assumptions)),
      ),
      card("Logbook", logbook(duty)),
    );
  });
  return [top, body];
}
