// What a derived gauge is derived from, and the faults of its members.

import { gaugeLink, gaugePath, get } from "../api.js";
import { CRITERIA, derivationOf, hasPlanes, usesFindley } from "../derivation.js";
import { h } from "../dom.js";
import { counted, metric } from "../format.js";
import { facts, note, table } from "../widgets.js";

const SIGNAL_FAULTS = ["flat_line", "clipped", "mostly_invalid", "no_temperature"];

const link = (structure, name) => h("a", { href: gaugeLink(structure, name) }, name);

/** Load each member and its alerts.
 *  The derived gauge's own alert does not say which member is faulty. */
export const loadMembers = (structure, settings) =>
  Promise.all((derivationOf(settings)?.gauges ?? []).map(async (name) => {
    const [own, alerts] = await Promise.all([
      get(gaugePath(structure, name)),
      get("alerts", { structure, gauge: name, limit: 1000 }),
    ]);
    const faults = alerts.items.filter((alert) => !alert.cleared_at && SIGNAL_FAULTS.includes(alert.metric));
    return { name, settings: own, faults };
  }));

export function origin(structure, settings) {
  const links = derivationOf(settings)?.gauges.map((name, i) => [i > 0 && ", ", link(structure, name)]);
  return links && h("span.note.origin", settings.rosette ? "Rosette of " : "Weighted sum of ", links);
}

export const memberCautions = (structure, members) =>
  members.flatMap(({ name, faults }) =>
    faults.map((fault) =>
      h("p.caution", h("strong", `${metric(fault.metric)[0]} on member `, link(structure, name), "."),
        " The figures below rest on its readings, and may be wrong.")));

export function memberFacts(structure, { rosette, combination }, members) {
  const share = rosette
    ? { "Angle>": (i) => `${rosette.angles_deg[i]}°` }
    : { "Weight>": (i) => String(combination.weights[i]) };
  const reading = ({ settings: s }) =>
    `${s.unit}, zero ${s.zero}${s.stress_factor < 0 ? ", reversed" : ""}${s.temperature ? `, compensated by ${s.temperature.channel}` : ""}`;
  const [criterion, counts] = CRITERIA[rosette?.criterion] ?? [];
  return [
    table([...members.keys()], {
      Member: (i) => [link(structure, members[i].name), h("small", members[i].settings.title)],
      ...share,
      Reading: (i) => reading(members[i]),
    }),
    rosette
      ? facts([
          ["Criterion", [criterion, h("small", counts)]],
          hasPlanes(rosette) && ["Planes", `${counted(rosette.planes, "angle")} in 180°`],
          usesFindley(rosette) && ["Findley's k", String(rosette.findley_k)],
          ["Poisson's ratio", String(rosette.poisson_ratio)],
        ])
      : h("p", "The members' stresses are multiplied by their weights and added, sample by sample."),
    note("The members' calibration, spike filters, exclusions and re-zeros carry over. The size of their stress factor, their static stress, material and curve do not. Time that any member lacks is a gap."),
  ];
}
