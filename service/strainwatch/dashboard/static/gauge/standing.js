// A gauge's figures in words: the headline, the forecast, and what limits trust in them.

import { derivationOf } from "../derivation.js";
import { h } from "../dom.js";
import {
  ago, count, counted, date, duration, lifeLeft, metric, mpa, nameOf, number, percent, remainingLife, time,
} from "../format.js";
import { remainingLifeDetail } from "../remaining-life.js";
import { caution, facts, note, table, tile } from "../widgets.js";

const GAPS_SHOWN = 3;

/** `remedy` gives, for the text of a warning, the control that mends its cause, if there is one. */
export function cautions(damage, summary, forecast, remedy) {
  const { recomputing, overloads, invalid_samples, residue_overflows } = damage;
  const cause = { settings: "new settings", upgrade: "an upgrade" }[recomputing?.reason] ?? "late data";
  const isQuarantined = recomputing?.reason === "damaged-record";
  // The damage has the stored forecast's warning, which may be older than this forecast's.
  const ofForecast = summary.forecast?.warnings ?? [];
  const warnings = [...damage.warnings.filter((text) => !ofForecast.includes(text)), ...forecast.warnings];
  const applying = [
    [isQuarantined, "Quarantined.", "The stored record is damaged, so these figures stand still. `strainwatch check` says what is wrong."],
    [recomputing && !isQuarantined, "Recounting.", `The figures are not final: ${cause}, ${Math.floor(100 * recomputing?.progress)}% done.`],
    [summary.silent && damage.samples, "Silent.", `The last sample is from ${ago(damage.last_sample_at)}. Damage since then is in no figure.`],
    ...warnings.map((text) => [true, "Warning.", [text.replaceAll("`", ""), remedy(text)]]),
    [overloads, "Overload.", `${counted(overloads, "cycle")} reached the static strength. Check the detail and the calibration.`],
    [invalid_samples, "Invalid readings.", `${counted(invalid_samples, "sample")} could not be counted.`],
    [residue_overflows, "Residue closed early.", `Open cycles were counted as halves ${counted(residue_overflows, "time")}.`],
    [forecast.gap_life_used > 0.1 * forecast.life_used, "Large gaps.", `They may have used a further ${percent(forecast.gap_life_used)} of the life.`],
  ].filter(([applies]) => applies);
  return applying.map(([, title, text]) => caution(title, text));
}

export function headline(damage, forecast) {
  const gaps = forecast.gap_life_used > 0 && `; gaps add about ${percent(forecast.gap_life_used)}`;
  return h(
    "div.tiles",
    tile("Life used", damage.samples ? percent(damage.life_used) : "–", [damage.rule, gaps]),
    tile("Remaining life", remainingLife(forecast), remainingLifeDetail(forecast)),
    tile("Miner's sum", number(damage.miner_damage), `rule's own D ${number(damage.damage)}`),
    tile("Cycles", count(damage.cycles), `largest range ${mpa(damage.max_range_mpa)}`),
    tile("Last sample", ago(damage.last_sample_at), damage.last_sample_at && time(damage.last_sample_at)),
  );
}

export function forecastFacts(forecast) {
  const when = (end) => (end.years ? [lifeLeft(end), end.date && [", ", h("time", date(end.date))]] : "used up");
  const byMethod = (method, title, end) =>
    forecast.miner && end && [title, [when(end), forecast.governed_by === method && " (governs)"]];
  const withoutRecurrence = forecast.remaining_without_recurrence;
  const { earliest, latest, life_used_per_year, damage_rate_ratio, growth_percent_per_year } = forecast;
  return [
    h("p", forecast.explanation),
    facts([
      byMethod("rule", "By the rule", forecast.rule_remaining),
      byMethod("miner", "By Miner's sum", forecast.miner?.remaining),
      withoutRecurrence && ["If no overload recurs", when(withoutRecurrence)],
      earliest && ["Earliest", when(earliest)],
      latest && ["Latest", when(latest)],
      life_used_per_year !== null && ["Life used a year", percent(life_used_per_year)],
      growth_percent_per_year > 0 && ["Traffic growth", `${number(growth_percent_per_year)}% a year`],
      damage_rate_ratio !== null && ["Last day's damage", `${number(damage_rate_ratio)}× usual`],
      forecast.gap_life_used > 0 && [
        "Estimate for gaps",
        `${percent(forecast.gap_life_used)} of the life, in ${duration(forecast.gap_hours * 3600)}`,
      ],
    ]),
    forecast.range_covers && note(forecast.range_covers),
  ];
}

export function dataQuality(damage, gaps, ofLastYear) {
  const length = (gap) => (Date.parse(gap.end) - Date.parse(gap.start)) / 1000;
  const longest = [...gaps.items].sort((a, b) => length(b) - length(a)).slice(0, GAPS_SHOWN);
  const available = damage.availability_percent;
  return [
    facts([
      damage.first_sample_at && ["First sample", time(damage.first_sample_at)],
      available !== null && ["Measured", `${duration(damage.measured_hours * 3600, 3)}, ${percent(available / 100)} of the time`],
      ["Samples counted", count(damage.samples)],
      ["Invalid", count(damage.invalid_samples)],
      damage.spike_samples > 0 && ["Removed as spikes", count(damage.spike_samples)],
      ["Excluded", count(damage.excluded_samples)],
      ["Sent twice", count(damage.duplicate_samples)],
      [ofLastYear ? "Gaps in the last year" : "Gaps", `${gaps.next ? "over " : ""}${count(gaps.items.length)}`],
    ]),
    longest.length > 0 &&
      table(longest, {
        [gaps.next ? "Longest of the earliest gaps" : ofLastYear ? "Longest of these gaps" : "Longest gaps"]: (gap) => time(gap.start),
        Until: (gap) => time(gap.end),
        "Length>": (gap) => duration(length(gap)),
      }),
  ];
}

function withParameters(choice) {
  const parameters = Object.entries(typeof choice === "string" ? {} : choice).filter(([key]) => key !== "name");
  return [nameOf(choice) ?? "own", ...parameters.map(([key, value]) => `${key} ${JSON.stringify(value)}`)].join(", ");
}

const keyed = (title, keys) => keys && [title, Object.entries(keys).map((pair) => pair.join(" ")).join(", ")];

const calibration = (s) => [
  ["Reading", `${s.unit}, zero ${s.zero}, factor ${s.stress_factor}`],
  s.microstrain_per_count && ["Calibration", `${s.microstrain_per_count} microstrain a count`],
  keyed("Bridge", s.bridge),
  keyed("Grating", s.bragg),
  keyed("Temperature", s.temperature),
];

export function settingsInForce(s) {
  const threshold = (alert) => {
    const [name, write] = metric(alert.metric);
    return h("div", `${name} ${write(alert.threshold)}: ${alert.severity}`);
  };
  return facts([
    ["S-N curve", withParameters(s.curve)],
    s.partial_factor_strength * s.partial_factor_load > 1 &&
      ["Partial factors", `strength ${s.partial_factor_strength}, load ${s.partial_factor_load}`],
    s.thickness_mm && ["Thickness", [
      `${s.thickness_mm} mm`,
      s.reference_thickness_mm && `reference ${s.reference_thickness_mm} mm`,
      Number.isFinite(s.thickness_exponent) && `exponent ${s.thickness_exponent}`,
    ].filter(Boolean).join(", ")],
    ["Damage rule", withParameters(s.rule)],
    ["Mean stress", withParameters(s.mean_stress)],
    ["Material", `${s.material}: E ${count(s.youngs_modulus_mpa)}, yield ${s.yield_strength_mpa}, ultimate ${s.ultimate_strength_mpa} MPa`],
    ...(derivationOf(s) ? [["Stress factor", String(s.stress_factor)]] : calibration(s)),
    keyed("Spike filter", s.spike_filter),
    ["Static stress", `${s.static_stress_mpa} MPa`],
    ["Gate", `${s.gate_mpa} MPa`],
    ["Life used before", percent(s.initial_life_used)],
    ["Alerts", s.alerts.length ? s.alerts.map(threshold) : "none"],
    ["Silent after", s.silent_after_s ? duration(s.silent_after_s) : "no alert"],
  ]);
}
