// The button with which an admin places the re-zero that a warning suggests.

import { mayWrite, send } from "../api.js";
import { h } from "../dom.js";
import { attempt } from "../widgets.js";

/** Offer the suggested re-zero, except during a recount: the re-zero may have been placed already. */
export function rezeroButton(path, damage, warning, output, refresh) {
  const offer = damage.suggested_rezeros.find((each) => each.warning === warning);
  if (!offer || !mayWrite() || damage.recomputing) return null;
  const request = { ...offer.request, reason: "The zero shifted during an outage" };
  const onclick = attempt(output, () => send("POST", `${path}/rezeros`, request).then(refresh));
  return h("button", { onclick, "data-key": request.at }, "Place this re-zero");
}
