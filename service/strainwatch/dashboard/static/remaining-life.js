// The small print under a remaining life, on the overview and on a gauge's page.

import { h } from "./dom.js";
import { date, lifeLeft } from "./format.js";

/** The date, the method that governs, the other method's life, and the life without rare overloads. */
export function remainingLifeDetail(forecast) {
  const { status, remaining, miner, rule_remaining, warnings, remaining_without_recurrence } = forecast;
  const byMiner = forecast.governed_by === "miner";
  if (status !== "ok") return byMiner && "by Miner's sum";
  const [other, otherName] = byMiner ? [rule_remaining, "the rule"] : [miner?.remaining, "Miner's sum"];
  const withoutOverloads = remaining_without_recurrence ? lifeLeft(remaining_without_recurrence) : "no damage";
  return [
    [remaining.date && `until ${date(remaining.date)}`, byMiner && "by Miner's sum"].filter(Boolean).join(", "),
    other && lifeLeft(other) !== lifeLeft(remaining) && `${lifeLeft(other)} by ${otherName}`,
    warnings.length > 0 && `${withoutOverloads} if no overload recurs`,
  ].filter(Boolean).map((line) => h("div", line));
}
