// One event: when it was, what it weighed, and what it did to each gauge.

import { alertTable } from "../alert-list.js";
import { gaugeLink, get, mayWrite, structurePath } from "../api.js";
import { h, show } from "../dom.js";
import { date, duration, mpa, number, orDash, percent, time, tonnes } from "../format.js";
import { poll } from "../live.js";
import { structureFrame } from "../structure/frame.js";
import { knownLoadForm } from "../structure/known-load.js";
import { waveformCard } from "../structure/waveforms.js";
import { bullets, card, caution, failure, note, table, tile } from "../widgets.js";

const GONE = "This structure has no such event. Everyday events age into daily counts, and late data or new settings can remove an event or join it to another.";

function cautions({ is_ongoing, is_cut, is_being_revised, gauges }) {
  const lacking = gauges.filter((part) => part.has_gap).map((part) => part.gauge);
  return [
    is_ongoing && caution("Going on.", "The record so far ends under this load, so the figures are not final."),
    is_cut && caution("Never at rest.", "The event was ended by the clock, and may hold several loads."),
    is_being_revised && caution("Searching again.", "After late data or new settings, this event may yet change."),
    lacking.length > 0 && caution("Gap.", `Samples of ${lacking.join(", ")} are missing, so the figures may be too low. A waveform runs straight across a gap.`),
  ];
}

function headline(event) {
  const dynamics = event.dynamic_factor !== null && `dynamic factor ${number(event.dynamic_factor)}`;
  return h(
    "div.tiles",
    tile("Began", time(event.start).slice(11), [`on ${date(event.start)}`, h("div", `lasted ${duration(event.duration_s)}`)]),
    tile("Estimated load", orDash(event.load_tonnes, tonnes), event.load_tonnes === null ? "not weighed" : dynamics),
    tile("Range", mpa(event.range_mpa), `peak ${mpa(event.peak_stress_mpa)}`),
    tile("Damage, n/N", number(event.miner_damage, 2), event.damage_gauge ? `on ${event.damage_gauge}, the most of any gauge` : "the most to any gauge"),
    tile("Worst gauge", event.gauge ?? "–", "by range"),
  );
}

function gaugeTable(structure, parts) {
  const columns = {
    Gauge: (part) => [h("a", { href: gaugeLink(structure, part.gauge) }, part.gauge), part.has_gap && h("small", "has a gap")],
    "Range, MPa>": (part) => number(part.range_mpa),
    "Peak, MPa>": (part) => number(part.peak_stress_mpa),
    "Share of lifetime damage>": (part) => orDash(part.damage_share, percent),
    "n/N>": (part) => number(part.miner_damage, 2),
  };
  return [
    h("div.scrolls.tall.figures.parts", { tabindex: 0 }, table(parts, columns)),
    note("The share is this event's part of the gauge's whole Miner's sum, with any life used before monitoring."),
  ];
}

const aboutLoad = ({ load_tonnes, load_assumptions, load_problem }) =>
  load_tonnes === null ? note(load_problem) : [h("p", `About ${tonnes(load_tonnes)}, on these assumptions:`), bullets(load_assumptions)];

/** Fetch something of an event, or null if the event is gone. */
const unlessGone = (path) => get(path).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

export async function eventPage({ signal, structure, id }) {
  const path = `${structurePath(structure)}/events/${id}`;
  const { settings, top } = await structureFrame(structure, "events", `Event ${id}`);
  const [above, alerts, parts, load] = Array.from({ length: 4 }, () => h("div"));
  const output = failure();
  const waveforms = waveformCard(signal, path, `${structure}-event-${id}-waveform.csv`);
  const form = mayWrite() && knownLoadForm(path, Boolean(settings.crane), () => refresh());
  const body = h(
    "div.page",
    { hidden: true },
    output,
    alerts,
    waveforms.element,
    card("Gauges", parts),
    h("div.columns", card("Load", load), form && form.element),
  );
  let measured;

  const refresh = poll(signal, 3000, async () => {
    const event = await unlessGone(path);
    body.hidden = !event;
    if (!event) return show(above, card("No such event", h("p", GONE)));
    show(above, cautions(event), headline(event));
    show(alerts, event.alerts.length > 0 && card("Alerts", alertTable(event.alerts, output, refresh)));
    show(parts, gaugeTable(structure, event.gauges));
    show(load, aboutLoad(event));
    if (form) form.update(event);
    const was = measured;
    measured = JSON.stringify([event.start, event.end, event.is_ongoing, event.has_waveform, event.gauges.map((part) => [part.range_mpa, part.rest_mpa])]);
    if (was && was !== measured) refreshWaveforms();
  });

  const refreshWaveforms = poll(signal, 30_000, async () => {
    const waveform = await unlessGone(`${path}/waveform`);
    if (waveform) waveforms.draw(waveform);
  });

  return [top, above, body];
}
