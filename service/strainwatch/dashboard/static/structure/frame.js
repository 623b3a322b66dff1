// The heading and tabs that a structure's pages share.

import { all, get, structureLink, structurePath } from "../api.js";
import { h } from "../dom.js";
import { heading, select } from "../widgets.js";

/** Load a structure. Returns its settings, and the top of its `page`, which is called `name`. */
export async function structureFrame(structure, page, name) {
  const [settings, structures] = await Promise.all([get(structurePath(structure)), all("structures")]);
  const options = structures.map((each) => [each.name, each.title || each.name]);
  const other = select(options, structure, { "aria-label": "Structure" });
  // Another structure may be no crane.
  other.onchange = () => (location.hash = structureLink(other.value, page === "duty" ? "events" : page));
  const title = h("h1", h("a", { href: `#/?structure=${structure}` }, structure), ` / ${name}`);
  const tab = (to, text) => h("a", { href: structureLink(structure, to) }, text);
  const top = [
    heading(
      h("div", title, h("p.note", settings.title)),
      structures.length > 1 && other,
      h("a.button", { href: `#/report?structure=${structure}` }, "Report"),
    ),
    h(
      "nav.tabs",
      { "aria-label": "This structure" },
      tab("events", "Events"),
      settings.crane && tab("duty", "Crane duty"),
      tab("response", "Relative response"),
    ),
  ];
  return { settings, top };
}
