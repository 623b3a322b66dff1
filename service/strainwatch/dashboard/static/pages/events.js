// A structure's events: how many there were, when and how large, and their list.

import { download, eventLink, get, structurePath } from "../api.js";
import { h, show } from "../dom.js";
import { date, duration, mpa, number, orDash, time, tonnes } from "../format.js";
import { poll } from "../live.js";
import { eventCounts } from "../structure/event-counts.js";
import { eventFilters, refusedFilter } from "../structure/event-filters.js";
import { structureFrame } from "../structure/frame.js";
import { attempt, card, caution, controlled, failure, note, pager, table } from "../widgets.js";

const PAGE_SIZE = 20;
/** A summary of so few events costs little, and a reader would notice that it lags behind the list. */
const FEW_EVENTS = 1000;

function eventTable(structure, events) {
  const columns = {
    Began: (event) => h(
      "span.badges",
      h("a", { href: eventLink(structure, event.id) }, time(event.start)),
      event.is_ongoing && h("span.badge", "Going on"),
      event.is_cut && h("span.badge", "Never at rest"),
    ),
    "Worst gauge": (event) => event.gauge ?? "–",
    "Lasted>": (event) => duration(event.duration_s),
    "Range>": (event) => mpa(event.range_mpa),
    ...(events.some((event) => event.load_tonnes !== null) && { "Estimated load>": (event) => orDash(event.load_tonnes, tonnes) }),
    "Damage, n/N>": (event) => [number(event.miner_damage, 2), event.damage_gauge !== event.gauge && h("small", `on ${event.damage_gauge ?? "another gauge"}`)],
  };
  return table(events, columns, (event) => event.id);
}

const cautions = ({ is_enabled, revising_from, warnings }) => [
  !is_enabled && caution("Turned off.", "No new events are found while the structure's events.enabled is false."),
  is_enabled && revising_from && caution("Searching again.", "After late data or new settings, some of these events may yet change."),
  warnings.map((text) => caution("Warning.", text)),
];

/** Say why a structure's whole record has no event. */
async function whyNone(structure, { is_enabled, revising_from }) {
  if (!is_enabled) return "Events are turned off. Set the structure's events.enabled to find them.";
  const [settings, { states }] = await Promise.all([get(structurePath(structure)), get("overview", { structure, limit: 1 })]);
  if (!settings.gauges) return "This structure has no gauges yet.";
  if (states["no-data"] === settings.gauges) return "No gauge of this structure has had a sample yet.";
  if (revising_from) return "The record is being searched for events.";
  const threshold = mpa(settings.events.threshold_mpa);
  return `No gauge has been found to leave its resting level by more than ${threshold}. If the loads are lighter than that, lower the structure's events.threshold_mpa.`;
}

export async function eventsPage({ signal, structure, query }) {
  const path = structurePath(structure);
  const { top } = await structureFrame(structure, "events", "Events");
  const [above, list] = [h("div"), h("div")];
  const counts = eventCounts(signal);
  const pages = pager(() => refreshList());
  const filters = eventFilters(structure, query, (isPeriod) => {
    pages.reset();
    refreshList();
    if (isPeriod) refreshSummary();
  });
  const output = failure();
  const save = () => download(`${path}/export/events.csv`, filters.query(), `${structure}-events.csv`, signal);
  const csv = h("button", { onclick: attempt(output, save) }, "Events CSV");
  const listCard = controlled("List", [filters.order, csv], filters.sizes, output, list);
  listCard.hidden = filters.days.hidden = true;
  let total, listed;

  /** Return the summary, or null if the days are refused, and what to say above it. */
  async function loadSummary() {
    const hasDays = filters.hasDays();
    try {
      const summary = await get(`${path}/events/summary`, filters.period());
      if (summary.events) return [summary, cautions(summary)];
      if (hasDays) return [summary, [cautions(summary), card("No events", h("p", "No event began in these days."))]];
      const what = note("An event is one loading of the structure, such as a truck or a lift.");
      return [summary, card("No events yet", h("p", await whyNone(structure, summary)), what)];
    } catch (error) {
      return [null, h("p.failure", refusedFilter(error))];
    }
  }

  const refreshSummary = poll(signal, 30_000, async () => {
    const [summary, words] = await loadSummary();
    total = summary?.events;
    if (total || filters.hasDays()) filters.days.hidden = false;
    listCard.hidden = !total;
    filters.offerLoads(Boolean(summary?.scale.mpa_per_tonne));
    show(above, words);
    counts.draw(summary);
  });

  const refreshList = poll(signal, 3000, async () => {
    let page;
    try {
      page = await get(`${path}/events`, { ...filters.query(), limit: PAGE_SIZE, cursor: pages.cursor() });
    } catch (error) {
      return show(list, h("p.failure", refusedFilter(error)), pages.view(null));
    }
    const { items, next, counts_only_before: aged } = page;
    show(
      list,
      items.length ? eventTable(structure, items) : note(filters.hasSizes() ? "No event matches these filters." : "There are no more events to list."),
      aged && note(`Before ${date(aged)}, everyday events have aged into counts. The charts have them, but only each day's worst, and those with an alert or a known load, are sure to be listed.`),
      pages.view(next),
    );
    const was = listed;
    listed = JSON.stringify(page);
    if (was && was !== listed && total < FEW_EVENTS) refreshSummary();
  });

  return [top, filters.days, above, counts.elements, listCard];
}
