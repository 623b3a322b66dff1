// The pieces that every page is made of.

import { h } from "./dom.js";
import { date, percent } from "./format.js";

// Each state has a shape and a word as well as a colour.
export const STATES = {
  critical: ["◆", "Critical"],
  warning: ["▲", "Warning"],
  silent: ["■", "Silent"],
  "no-data": ["○", "No data"],
  ok: ["●", "OK"],
};

export function badge(state, ownWord) {
  const [shape, word] = STATES[state] ?? ["○", "Info"];
  return h(`span.badge.${state}`, h("span", { "aria-hidden": "true" }, shape), ownWord ?? word);
}

export const gaugeBadges = ({ state, silent, recomputing }) =>
  h(
    "span.badges",
    badge(state),
    silent && ["critical", "warning"].includes(state) && badge("silent"),
    recomputing && h("span.badge", "Recounting"),
  );

export const bar = (share) => h("progress", { value: Math.min(share, 1), "aria-hidden": "true" });
export const shareBar = (share) => h("div.share", percent(share), bar(share));
export const card = (title, ...content) => h("section.card", h("h2", title), content);
export const controlled = (title, controls, ...content) => h("section.card", heading(h("h2", title), controls), content);
export const tile = (name, value, detail) => h("div.tile", h("span", name), h("b", value), h("small", detail));
export const caution = (title, ...content) => h("p.caution", h("strong", title), " ", content);
/** A date that no line break splits. */
export const wholeDate = (at) => h("time", date(at));
export const bullets = (lines) => h("ul", lines.map((line) => h("li", line)));
export const note = (...content) => h("p.note", content);
export const heading = (title, ...actions) => h("div.heading", title, h("div.actions", actions));

export const facts = (pairs) =>
  h("dl.facts", pairs.filter(Boolean).map(([name, value]) => [h("dt", name), h("dd", value)]));

/** Build a table.
 *  `columns` maps each title to a function of an item. A title that ends in ">" aligns right.
 *  With `key`, rows keep their identity, and become cards on a phone. */
export function table(items, columns, key) {
  const specs = Object.entries(columns).map(([title, cell]) => ({
    title: title.replace(/>$/, ""),
    style: title.endsWith(">") ? ".right" : "",
    cell,
  }));
  const cells = (item) =>
    specs.map(({ title, style, cell }) => h(`td${style}`, { "data-label": title }, cell(item)));
  return h(
    key ? "table.stacks" : "table",
    h("thead", h("tr", specs.map(({ title, style }) => h(`th${style}`, { scope: "col" }, title)))),
    h("tbody", items.map((item) => h("tr", { "data-key": key?.(item) }, cells(item)))),
  );
}

export function select(options, value, attributes = {}) {
  const element = h("select", attributes);
  // An option's third item, if it has one, is the heading of its group.
  for (const [v, text, label] of options) {
    if (label && element.lastChild?.label !== label) element.append(h("optgroup", { label }));
    (label ? element.lastChild : element).append(h("option", { value: v }, text));
  }
  element.value = value;
  return element;
}

/** A handler that runs `work` once at a time, and writes its failure into `output`. */
export function attempt(output, work) {
  let busy = false;
  return async (event) => {
    event.preventDefault();
    if (busy) return;
    const source = event.currentTarget;
    busy = true;
    source.ariaBusy = "true";
    output.textContent = "";
    try {
      await work();
    } catch (error) {
      output.textContent = error.message;
    }
    busy = false;
    source.ariaBusy = null;
  };
}

export const failure = () => h("p.failure", { role: "alert" });

/** Previous and Next for a list that the API pages by cursor. */
export function pager(refresh) {
  const cursors = [];
  const button = (text, enabled, move) =>
    h("button", { disabled: !enabled, onclick: () => (move(), refresh()) }, text);
  return {
    cursor: () => cursors.at(-1),
    reset: () => cursors.splice(0),
    view: (next) =>
      (cursors.length > 0 || next) &&
      h(
        "div.pager",
        button("Previous", cursors.length, () => cursors.pop()),
        h("span", `Page ${cursors.length + 1}`),
        button("Next", next, () => cursors.at(-1) !== next && cursors.push(next)),
      ),
  };
}
