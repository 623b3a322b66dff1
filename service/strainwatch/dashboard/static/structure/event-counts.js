// A period's events in sum: the headline, and their counts over time, by hour of the week and by size.

import { h, show } from "../dom.js";
import { count, counted, date, number, percent } from "../format.js";
import { bullets, card, note, tile, wholeDate } from "../widgets.js";
import { barChart } from "./bar-chart.js";

const DAY_MS = 86_400_000;
const WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
const HOURS = [...Array(24).keys()];
const MOST_DAYS_BY_HOUR = 3;
const SHADES = 5;

const clock = (hour) => `${String(hour).padStart(2, "0")}:00`;
const days = (first, last) =>
  date(first) === date(last) ? ["on ", wholeDate(first)] : ["from ", wholeDate(first), " to ", wholeDate(last)];

function heaviestTile(heaviest) {
  const name = "Damage from the heaviest 1%";
  if (!heaviest) return tile(name, "–", "These days have aged into counts, which have no damage.");
  const { start, end, events, heaviest_events, share_of_damage } = heaviest;
  const of = [`${counted(events, "event")} `, days(start, end)];
  if (!heaviest_events) return tile(name, "–", ["This needs 100 events, and has ", of, "."]);
  if (share_of_damage === null) return tile(name, "–", ["The ", of, " did no damage."]);
  return tile(name, percent(share_of_damage), [`by the ${count(heaviest_events)} most damaging of `, of]);
}

function headline({ events, by_day, heaviest_percent, scale }) {
  const weighedBy = scale.gauges.length > 3 ? counted(scale.gauges.length, "gauge") : scale.gauges.join(" + ");
  return h(
    "div.tiles",
    tile("Events", count(events), days(by_day[0].day, by_day.at(-1).day)),
    heaviestTile(heaviest_percent),
    scale.problem ? tile("Scale", "None", scale.problem) : tile("Scale", `${number(scale.mpa_per_tonne)}\u00a0MPa/t`, `on ${weighedBy}`),
  );
}

/** Return the axis label and the bars. Within a week, each hour of the week is one hour of one day. */
function overTime({ by_day, by_hour_of_week }) {
  const [first, last] = [by_day[0], by_day.at(-1)].map(({ day }) => Date.parse(day));
  const midnights = Array.from({ length: (last - first) / DAY_MS + 1 }, (_, i) => new Date(first + i * DAY_MS));
  if (midnights.length > MOST_DAYS_BY_HOUR) {
    const counts = new Map(by_day.map(({ day, events }) => [day, events]));
    return ["Day", midnights.map(date).map((day) => ({ edge: day, name: day, events: counts.get(day) ?? 0 }))];
  }
  const hours = midnights.flatMap((midnight) => HOURS.map((hour) => ({
    edge: hour ? clock(hour) : date(midnight).slice(5),
    name: `${date(midnight)} ${clock(hour)}`,
    events: by_hour_of_week[24 * ((midnight.getUTCDay() + 6) % 7) + hour],
  })));
  return ["Hour", hours];
}

function week(counts) {
  const most = Math.max(...counts);
  const said = (i) => `${WEEKDAYS[Math.floor(i / 24)]} ${clock(i % 24)}, with ${counted(counts[i], "event")}`;
  const cell = (i) => h(`td.shade${Math.ceil((SHADES * counts[i]) / most)}`, { title: said(i) });
  const hours = HOURS.filter((hour) => hour % 3 === 0).map((hour) => h("th", { scope: "col", colspan: 3 }, clock(hour).slice(0, 2)));
  const row = (name, day) => h("tr", h("th", { scope: "row" }, name.slice(0, 3)), HOURS.map((hour) => cell(24 * day + hour)));
  return [
    h("table.matrix.week", h("thead", h("tr", h("th", "UTC"), hours)), h("tbody", WEEKDAYS.map(row))),
    note(`Darker hours had more events. The busiest is ${said(counts.indexOf(most))}.`),
  ];
}

const classes = (list, unit) =>
  list.map((each) => {
    const [from, to] = [each[`from_${unit}`], each[`to_${unit}`]].map((edge) => number(edge));
    return { edge: from, end: to, name: `${from}–${to}`, events: each.events };
  });

export function eventCounts(signal) {
  const [tiles, hours, loadNote, assumptions] = Array.from({ length: 4 }, () => h("div"));
  const [times, ranges, loads] = ["Events over time", "Events by range", "Events by load"].map((name) => barChart(signal, name));
  const byTime = card("Over time", times.element, note("Time without data has no events."));
  const byLoad = card("By load", loads.element, loadNote, h("details", h("summary", "What the loads assume"), assumptions));
  const charts = h(
    "div.columns",
    { hidden: true },
    byTime,
    card("By hour of the week", hours),
    card("By size", ranges.element, note("An event's size is the stress range of its worst gauge. The classes widen with it.")),
    byLoad,
  );

  /** Without a summary, or without events, nothing is shown. */
  function draw(summary) {
    charts.hidden = !summary?.events;
    if (charts.hidden) return show(tiles);
    show(tiles, headline(summary));
    times.draw(...overTime(summary));
    show(hours, week(summary.by_hour_of_week));
    ranges.draw("Range, MPa", classes(summary.by_range, "mpa"));
    byLoad.hidden = !summary.by_load.length;
    byTime.classList.toggle("wide", byLoad.hidden);
    if (byLoad.hidden) return;
    loads.draw("Load, t", classes(summary.by_load, "tonnes"));
    const unweighed = summary.unweighed_events;
    show(loadNote, note("Loads are estimates.", unweighed > 0 && ` ${counted(unweighed, "event")} could not be weighed.`));
    show(assumptions, bullets(summary.scale.assumptions));
  }
  return { elements: [tiles, charts], draw };
}
