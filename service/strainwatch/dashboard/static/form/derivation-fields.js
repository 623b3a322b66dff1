// Inputs that make a gauge a rosette or a weighted sum of other gauges.

import { CRITERIA, derivationOf, hasPlanes, usesFindley } from "../derivation.js";
import { h } from "../dom.js";
import { note, select } from "../widgets.js";
import { field, parsed } from "./field.js";

export const MEMBER_NAMES = "member-names";

const KINDS = [["", "Its own readings"], ["rosette", "A rosette"], ["combination", "A weighted sum"]];
const KEYS_OF_A_KIND = ["rosette", "combination", "unit", "zero", "bridge", "bragg", "microstrain_per_count", "temperature"];
const [FEWEST_TERMS, MOST_TERMS] = [2, 8];

const blank = (kind) =>
  ({
    rosette: { rosette: { gauges: ["", "", ""], angles_deg: [0, 45, 90] } },
    combination: { combination: { gauges: ["", ""], weights: [] } },
  })[kind];

/** For each document, what it held under the kinds that were left: a look at one loses nothing. */
const setAside = new WeakMap();

function changeKind(settings, from, to) {
  const kept = { ...setAside.get(settings), [from]: {} };
  for (const key of KEYS_OF_A_KIND.filter((each) => each in settings)) {
    kept[from][key] = settings[key];
    delete settings[key];
  }
  setAside.set(settings, kept);
  Object.assign(settings, kept[to] ?? blank(to));
}

export function derivationFields(settings, rebuild) {
  const kind = settings.rosette ? "rosette" : settings.combination ? "combination" : "";
  const derivation = derivationOf(settings);
  const onchange = ({ target }) => (changeKind(settings, kind, target.value), rebuild());
  const source = h("div.fields", field("Stress comes from", select(KINDS, kind, { name: "source", onchange })));
  if (!kind) return source;

  const names = (derivation.gauges ??= []);
  const [shareKey, shareLabel] = kind === "rosette" ? ["angles_deg", "Angle"] : ["weights", "Weight"];
  const shares = (derivation[shareKey] ??= []);
  const button = (text, change, more) => h("button", { type: "button", onclick: () => (change(), rebuild()), ...more }, text);
  const input = (path, owner, key, parse, more) =>
    h("input", {
      name: `${kind}.${path}`,
      value: String(owner[key] ?? ""),
      oninput: ({ target }) => (owner[key] = parse(target.value)),
      ...more,
    });
  const member = (_, i) =>
    h(
      "div.fields.threshold",
      field(`Member ${i + 1}`, input(`gauges.${i}`, names, i, (text) => text.trim(), { list: MEMBER_NAMES, required: true })),
      field(`${shareLabel} ${i + 1}${kind === "rosette" ? ", degrees" : ""}`, input(`${shareKey}.${i}`, shares, i, parsed, { required: true })),
      kind === "combination" && names.length > FEWEST_TERMS &&
        button("Remove", () => [names, shares].forEach((list) => list.splice(i, 1)), { "aria-label": `Remove member ${i + 1}` }),
    );
  const option = (key, label, placeholder, hint) => field(label, input(key, derivation, key, parsed, { placeholder }), hint);

  function rosetteOptions() {
    const criterion = derivation.criterion ?? "critical-plane-normal";
    const choose = ({ target }) => ((derivation.criterion = target.value), rebuild());
    const criteria = Object.entries(CRITERIA).map(([key, [name]]) => [key, name]);
    return h(
      "div.fields",
      field("Criterion", select(criteria, criterion, { name: "rosette.criterion", onchange: choose }), CRITERIA[criterion]?.[1]),
      option("poisson_ratio", "Poisson's ratio", "0.3"),
      hasPlanes(derivation) && option("planes", "Planes", "36", "How many angles in 180°."),
      usesFindley(derivation) && option("findley_k", "Findley's k", "0.3", "The weight of the normal stress."),
    );
  }

  return [
    source,
    note("Members are gauges of this structure that get readings. Once there is data, they and their order are fixed."),
    names.map(member),
    kind === "rosette" ? rosetteOptions() : names.length < MOST_TERMS && button("Add member", () => names.push("")),
  ];
}
