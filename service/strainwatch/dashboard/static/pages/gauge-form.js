// Adds a gauge, adopts a channel, or changes a gauge's settings.

import { all, gaugeLink, gaugePath, get, mayWrite, send } from "../api.js";
import { h, show } from "../dom.js";
import { MEMBER_NAMES } from "../form/derivation-fields.js";
import { field } from "../form/field.js";
import { settingsFields } from "../form/fields.js";
import { attempt, failure, note } from "../widgets.js";

/** The service's own defaults, for the keys that the form cannot leave blank. */
async function newSettings() {
  const { schemas } = (await (await fetch("openapi.json")).json()).components;
  const { properties } = schemas.GaugeSettings ?? schemas["GaugeSettings-Input"];
  return Object.fromEntries(["rule", "material", "alerts"].map((key) => [key, properties[key].default]));
}

function markErrors(form, errors) {
  for (const old of form.querySelectorAll(".field .failure")) old.remove();
  const controls = [...form.querySelectorAll("[name]")];
  for (const control of controls) control.ariaInvalid = null;
  for (const { field: path, cause } of errors) {
    const parts = path.split(".");
    // The path to a rule's parameter has the rule's name in the middle.
    const control = [path, `${parts[0]}.${parts.at(-1)}`, parts[0]]
      .map((name) => controls.find((candidate) => candidate.name === name))
      .find(Boolean);
    if (!control) continue;
    control.ariaInvalid = "true";
    control.after(h("small.failure", cause));
  }
  form.querySelector("[aria-invalid]")?.focus();
}

export async function gaugeFormPage({ structure, gauge, query }) {
  if (!mayWrite()) throw new Error("This token may only read. Sign in with an admin token.");
  const editing = Boolean(gauge);
  let [settings, curves, rules, materials] = await Promise.all([
    editing ? get(gaugePath(structure, gauge)) : newSettings(),
    ...["curves", "rules", "materials"].map((list) => all(list)),
  ]);
  const nameInput = (name, value) =>
    h("input", { name, value: value ?? query.get(name), required: true, pattern: String.raw`[\w.\-]{1,64}` });
  const names = [nameInput("structure", structure), nameInput("gauge", gauge)];
  const [fields, output] = [h("div.page"), failure()];
  const json = h("textarea", { rows: 18, spellcheck: "false", "aria-label": "Settings as JSON" });
  const coarse = h("input", { type: "checkbox" });
  const consent = h("label.check", { hidden: true }, coarse, "Save although a recount of the older record may miss cycles");
  const writeJson = () => (json.value = JSON.stringify(settings, null, 2));
  const suggestions = h("datalist", { id: MEMBER_NAMES });

  async function suggestMembers() {
    // Without suggestions, a name can still be typed.
    const rows = await all("overview", { structure: names[0].value }).catch(() => []);
    const others = rows.filter((row) => row.structure === names[0].value && row.gauge !== gauge);
    show(suggestions, others.map((row) => row.gauge).sort().map((value) => h("option", { value })));
  }
  fields.addEventListener("focusin", ({ target }) => target.list && names[0].validity.valid && suggestMembers());

  function build() {
    const focused = document.activeElement?.id;
    fields.replaceChildren(...settingsFields(settings, { curves, rules, materials }, () => (build(), writeJson())));
    if (focused) document.getElementById(focused)?.focus();
  }
  fields.oninput = writeJson;
  json.oninput = () => {
    try {
      settings = { ...JSON.parse(json.value) };
      build();
    } catch {
      // Half-typed text. Saving parses it again, and reports what is wrong.
    }
  };

  async function save() {
    const key = names.map((input) => input.value);
    // PUT would replace the settings of a gauge that has this name already.
    if (!editing && (await all("overview", { structure: key[0] })).some((row) => row.gauge === key[1])) {
      throw new Error(`${key.join(" / ")} exists already. Choose another name, or edit it from its page.`);
    }
    try {
      await send("PUT", gaugePath(...key), JSON.parse(json.value), { accept_coarse: coarse.checked });
    } catch (error) {
      markErrors(form, error.errors ?? []);
      if (error.message.includes("accept_coarse")) consent.hidden = false;
      throw error;
    }
    location.hash = gaugeLink(...key);
  }

  const rule = "Letters, digits, _ . and -, as in the MQTT topic.";
  const title = editing ? `Settings of ${structure} / ${gauge}` : query.has("gauge") ? "Adopt channel" : "Add gauge";
  const form = h(
    "form.page",
    { onsubmit: attempt(output, save) },
    h("h1", title),
    editing
      ? note("New settings apply to the whole record, which is recounted.")
      : h("div.card.fields", field("Structure", names[0], rule), field("Gauge", names[1], rule)),
    fields,
    suggestions,
    h("details.card", h("summary", "All settings as JSON"), json),
    h(
      "div.saving",
      output,
      consent,
      h("div.actions", h("button.primary", "Save"), h("a.button", { href: editing ? gaugeLink(structure, gauge) : "#/" }, "Cancel")),
    ),
  );
  build();
  writeJson();
  return form;
}
