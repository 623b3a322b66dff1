// Downloads a structure's assessment report for a period.

import { all, download } from "../api.js";
import { h } from "../dom.js";
import { periodOf } from "../form/field.js";
import { attempt, failure, note, select } from "../widgets.js";

export async function reportPage({ signal, query }) {
  const options = (await all("structures")).map(({ name, title }) => [name, title || name]);
  const structure = select(options, query.get("structure") || options[0]?.[0], { required: true });
  const [first, last] = [h("input", { type: "date" }), h("input", { type: "date" })];
  const output = failure();
  const onsubmit = attempt(output, () => {
    const name = structure.value;
    return download(`structures/${name}/report`, periodOf(first, last), `${name}-report.html`, signal);
  });
  return h(
    "form.card.narrow",
    { onsubmit },
    h("h1", "Assessment report"),
    note("One printable file: inputs, method, results and data quality. Without dates it covers the whole record."),
    h("label.field", "Structure", structure),
    h("label.field", "First day", first),
    h("label.field", "Last day", last),
    output,
    h("button.primary", "Download report"),
  );
}
