// One labelled input, and the value of what is typed into it.

import { h } from "../dom.js";

/** Parse typed input. What is not a number stays text, for the API to accept or refuse: "1,5" never becomes 1. */
export function parsed(text) {
  if (text.trim() === "") return undefined;
  if (["true", "false"].includes(text)) return text === "true";
  return Number.isFinite(Number(text)) ? Number(text) : text;
}

export const field = (label, control, hint) =>
  h("div.field", h("label", { for: (control.id = `field-${control.name}`) }, label), control, hint && h("small", hint));

/** Return the API's `start` and `end` for two date inputs. The last day counts whole. */
export const periodOf = (first, last) => ({
  start: first.value && `${first.value}T00:00:00Z`,
  end: last.value && new Date(last.valueAsNumber + 86_400_000).toISOString(),
});
