// A crane's duty record in tiles and tables.

import { eventLink } from "../api.js";
import { h } from "../dom.js";
import { count, counted, date, duration, number, orDash, percent, time, tonnes } from "../format.js";
import { badge, bullets, facts, note, shareBar, table, tile, wholeDate } from "../widgets.js";

const LIMITS = { working_period: "Design working period", lift_count: "Number of lifts", hoist: "Hoist" };
const NO_DATE = {
  ok: "In over 1,000 years",
  exhausted: "Used up",
  "too-little-data": "No date yet",
  "no-recent-use": "No recent lifts",
  "needs-class": "–",
  "not-weighed": "–",
};

const runsOut = ({ runs_out_at, status }) => (runs_out_at ? date(runs_out_at) : NO_DATE[status]);
const yearsLeft = (usage) => (usage.status === "exhausted" ? -1 : usage.years_left ?? Infinity);
const limitsOf = (duty) => Object.entries(LIMITS).filter(([key]) => duty[key]).map(([key, name]) => ({ name, ...duty[key] }));

export function headline(duty) {
  const { working_period: period, dynamic_factor: dynamics, overloads } = duty;
  const mark = () => period.share_used !== null && duty.unconfirmed.length > 0 && h("div", badge("no-data", "Unconfirmed"));
  const scope = period.prior_share === null ? "in the monitored time alone" : "with prior use";
  const why = period.status === "needs-class" ? "needs the crane's class" : "no lift is weighed";
  const sooner = limitsOf(duty).filter((limit) => yearsLeft(limit) < yearsLeft(period));
  return h(
    "div.tiles",
    tile("Working period used", orDash(period.share_used, percent), [period.share_used === null ? why : `of class ${duty.duty_class}, ${scope}`, mark()]),
    tile("Runs out", runsOut(period), [
      period.runs_out_at && `${duration(period.years_left * 31_557_600, 3)} after the last sample`,
      sooner.map((limit) => h("div", h("strong", `${limit.name}: ${runsOut(limit).toLowerCase()}`))),
      period.runs_out_at && mark(),
    ]),
    tile("Lifts", count(duty.lifts), duty.start && ["recorded since ", wholeDate(duty.start)]),
    tile("Spectrum factor", orDash(duty.spectrum_factor, number), duty.full_load_cycles !== null && `${number(duty.full_load_cycles)} full-load cycles`),
    tile("Dynamic factor", dynamics ? number(dynamics.mean) : "–", dynamics ? `mean of ${counted(dynamics.lifts, "lift")}; largest ${number(dynamics.largest)}` : "no weighed lift hung still"),
    tile("Overloads", overloads ? count(overloads.count) : "–", overloads ? `above ${tonnes(overloads.above_tonnes)}; rated ${tonnes(duty.rated_tonnes)}` : "needs a scale"),
  );
}

const limit = ({ name, explanation, share_used, used, design, unit, prior_share, gap_share, runs_out_at }) => [
  h("h3", name),
  share_used !== null && shareBar(share_used),
  h("p", explanation),
  share_used !== null && facts([
    ["Used", `${number(used)} of ${number(design)} ${unit}`],
    prior_share !== null && ["Prior use", `${number(prior_share * design)} ${unit} with any safety factor, or ${percent(prior_share)}`],
    prior_share !== null && ["Recorded", `${number(Math.max(used - prior_share * design, 0))} ${unit}`],
    gap_share > 0 && ["Estimate for gaps", `a further ${percent(gap_share)}`],
    runs_out_at && ["Runs out", date(runs_out_at)],
  ]),
];

export const limits = (duty) => [
  limitsOf(duty).map(limit),
  duty.unconfirmed.length > 0 && h("div.caution", h("strong", "Unconfirmed."), bullets(duty.unconfirmed)),
];

export function spectrum(duty) {
  const classes = duty.spectrum.slice(0, duty.spectrum.findLastIndex((each) => each.lifts) + 1);
  if (!classes.length) return note("No lift has been weighed.");
  const [lifts, cycles] = ["lifts", "full_load_cycles"].map((key) => classes.reduce((total, each) => total + each[key], 0));
  return [
    h("div.scrolls.figures", { tabindex: 0 }, table(classes.reverse(), {
      "Load, t": ({ from_tonnes, to_tonnes }) => (to_tonnes === null ? `over ${number(from_tonnes, 4)}` : `${number(from_tonnes, 4)}–${number(to_tonnes, 4)}`),
      "Lifts>": (each) => count(each.lifts),
      "Share of lifts": (each) => shareBar(each.lifts / lifts),
      "Share of duty": (each) => shareBar(cycles && each.full_load_cycles / cycles),
    })),
    note("A lift counts as (load / rated capacity)³ full-load cycles. The spectrum factor is their mean."),
  ];
}

export function overloadList(structure, { overloads }) {
  if (!overloads) return note("Without a scale, overloads are not known.");
  const { latest, heaviest, proof_loads } = overloads;
  const link = (lift) => h("a", { href: eventLink(structure, lift.event_id) }, wholeDate(lift.start), time(lift.start).slice(10));
  const lifts = (title, list) =>
    list.length > 0 && h("div.scrolls.tall", { tabindex: 0 }, table(list, {
      [title]: link,
      "Load>": (lift) => [tonnes(lift.tonnes), lift.has_gap && h("small", "samples are missing")],
      "Of rated>": (lift) => percent(lift.share_of_rated),
      "Dynamic factor>": (lift) => orDash(lift.dynamic_factor, number),
    }));
  return [
    !overloads.count && note(`No recorded lift${proof_loads.length ? " but a proof load" : ""} weighed over ${tonnes(overloads.above_tonnes)}.`),
    heaviest && h("p", `The heaviest was about ${tonnes(heaviest.tonnes)}, at `, link(heaviest), "."),
    lifts("Overload", latest),
    overloads.count > latest.length && note(`${count(latest.length)} of the ${count(overloads.count)} are listed, newest first.`),
    lifts("Proof load", proof_loads),
  ];
}

export function logbook({ logbook: years, hoist, working_period: period }) {
  if (!years.length) return note("The logbook begins with the first sample.");
  const columns = {
    Year: (row) => [h("strong", String(row.year)), h("small", `${date(row.start)} to ${date(Math.max(Date.parse(row.start), Date.parse(row.end) - 1))}`)],
    "Lifts>": (row) => [count(row.lifts), row.unweighed_lifts > 0 && h("small", `${count(row.unweighed_lifts)} not weighed`)],
    "Spectrum factor>": (row) => orDash(row.spectrum_factor, number),
    "Full-load cycles>": (row) => orDash(row.full_load_cycles, number),
    "Overloads>": (row) => orDash(row.overloads, count),
    "Used in the year>": (row) => orDash(row.share_used_in_year, percent),
    "Used at its end>": (row) => orDash(row.share_used_at_end, percent),
    ...(hoist && { "Hoist's full-load hours>": (row) => orDash(row.hoist_full_load_hours, number) }),
    "Measured>": (row) => orDash(row.availability_percent, (share) => percent(share / 100)),
  };
  return [
    h("div.scrolls", table(years, columns, (row) => row.year)),
    period.prior_share > 0 && note(`Prior use adds ${number(period.prior_share * period.design)} full-load cycles, with any safety factor.`),
  ];
}
