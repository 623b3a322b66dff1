// Figures as an engineer reads them. Nothing that is above zero is ever shown as zero.

import { ALWAYS_WATCHED, METRICS } from "./definitions.js";

import { now } from "./api.js";

const SUPERSCRIPT = "⁰¹²³⁴⁵⁶⁷⁸⁹";
const UNITS = [["year", 31_557_600], ["day", 86_400], ["hour", 3600], ["minute", 60], ["second", 1]];

export const powerOfTen = (exponent) =>
  `10${String(exponent).replace("-", "⁻").replace(/\d/g, (digit) => SUPERSCRIPT[digit])}`;

export function number(value, digits = 3) {
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 1e9)) {
    const [mantissa, exponent] = value.toExponential(1).split("e");
    return `${mantissa}×${powerOfTen(Number(exponent))}`;
  }
  const precision =
    size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en-GB", precision);
}

export const count = (value) => value.toLocaleString("en-GB");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const mpa = (value) => `${number(value)}\u00a0MPa`;
export const tonnes = (value) => `${number(value)}\u00a0t`;
export const orDash = (value, write) => (value === null ? "–" : write(value));

/** Just under the whole must not round up to it: 100% means used up, or no gap at all. */
export const percent = (share) =>
  share > 0.999 && share < 1 - 1e-12 ? ">99.9%" : `${number(share * 100)}%`;

/** Write a change, such as -0.15, as "15% lower". */
export const change = (share) => (share ? `${number(100 * Math.abs(share), 2)}% ${share < 0 ? "lower" : "higher"}` : "unchanged");

export function duration(seconds, digits = 2) {
  const [unit, length] = UNITS.find(([, length]) => seconds >= 2 * length) ?? UNITS.at(-1);
  const amount = number(seconds / length, digits);
  return `${amount} ${unit}${amount === "1" ? "" : "s"}`;
}

export function bytes(size) {
  const power = Math.min(Math.floor(Math.log10(size || 1) / 3), 4);
  return `${number(size / 1000 ** power)}\u00a0${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export const time = (at) => new Date(at).toISOString().slice(0, 19).replace("T", " ");
export const date = (at) => time(at).slice(0, 10);

export function ago(at) {
  if (!at) return "never";
  const seconds = Math.round((now() - Date.parse(at)) / 1000);
  if (seconds < -60) return `${duration(-seconds)} in the future`;
  return seconds < 10 ? "just now" : `${duration(seconds)} ago`;
}

export const lifeLeft = (remaining) =>
  remaining.years > 1000 ? "over 1,000 years" : duration(remaining.hours * 3600, 3);

export function remainingLife(forecast) {
  if (forecast.status === "ok") return lifeLeft(forecast.remaining);
  const words = {
    exhausted: "Used up",
    "too-little-data": "Too little data",
    "no-damage": "No recent damage",
  };
  return words[forecast.status];
}

/** The function that writes a value, for each `shown_as` of an alert metric. */
const VALUE_WRITERS = {
  percent,
  number,
  mpa,
  duration,
  tonnes,
  years: (years) => `${number(years)} years`,
  ratio: (ratio) => `${number(ratio)}× usual`,
};

/** Returns an alert metric's label, and the function that writes its values. */
export function metric(name) {
  const [label, shownAs] = METRICS[name] ?? ALWAYS_WATCHED[name] ?? [name, "number"];
  return [label, VALUE_WRITERS[shownAs]];
}

/** A rule or correction is a name, or an object with a name and parameters. */
export const nameOf = (choice) => choice?.name ?? choice;
