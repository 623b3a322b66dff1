// Tables of a gauge's cycles: by range and mean, by damage, and the worst ones.

import { h } from "../dom.js";
import { count, mpa, number, percent, time } from "../format.js";
import { facts, note, shareBar, table } from "../widgets.js";

const SHADES = 5;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 2 });

/** Join neighbouring bins until there are at most `most`. */
function bands(edges, most) {
  const bins = edges.length - 1;
  const width = Math.ceil(bins / most);
  return Array.from({ length: Math.ceil(bins / width) }, (_, i) => {
    const [from, to] = [i * width, Math.min((i + 1) * width, bins)];
    const dash = edges[from] < 0 ? " to " : "–";
    return { label: `${number(edges[from])}${dash}${number(edges[to])}`, of: (list) => list.slice(from, to) };
  });
}

export function rainflowMatrix({ range_edges_mpa, mean_edges_mpa, counts }) {
  if (!sum(counts.flat())) return note("No cycles yet.");
  const [ranges, means] = [bands(range_edges_mpa, 11).reverse(), bands(mean_edges_mpa, 7)];
  const totals = ranges.map((range) => means.map((mean) => sum(range.of(counts).flatMap(mean.of))));
  const most = Math.max(...totals.flat());
  const cell = (n) =>
    h(`td.shade${Math.ceil((SHADES * Math.log1p(n)) / Math.log1p(most))}`, { title: count(n) },
      n ? (n < 1000 ? count(n) : compact.format(n)) : "");
  const matrix = h(
    "table.matrix",
    h("thead", h("tr", h("th", "Range \\ mean"), means.map((mean) => h("th", { scope: "col" }, mean.label)))),
    h("tbody", ranges.map((range, i) => h("tr", h("th", { scope: "row" }, range.label), totals[i].map(cell)))),
  );
  return [
    h("div.scrolls", { tabindex: 0 }, matrix),
    note("Cycles by range and mean, in MPa. The bins are for display: damage comes from exact values."),
  ];
}

export function damageByRange({ range_edges_mpa, counts, miner_damage }) {
  const total = sum(miner_damage);
  if (!total) return note("No cycle has done damage on this curve.");
  const share = (band) => sum(band.of(miner_damage)) / total;
  return table(bands(range_edges_mpa, 11).reverse(), {
    "Range, MPa": (band) => band.label,
    "Cycles>": (band) => count(sum(band.of(counts).flat())),
    "Share of Miner's sum": (band) => shareBar(share(band)),
  });
}

export const mostDamaging = (cycles) =>
  cycles.length
    ? table(cycles, {
        Time: (cycle) => [cycle.at ? time(cycle.at) : "–", cycle.count < 1 && " (half)"],
        "Range, MPa>": (cycle) => number(cycle.range_mpa),
        "Mean, MPa>": (cycle) => number(cycle.mean_mpa),
        "n/N>": (cycle) => number(cycle.miner_damage, 2),
      })
    : note("No cycle has done damage on this curve.");

export const loadingFacts = (spectrum, damage) =>
  facts([
    [
      "Equivalent range",
      `${mpa(spectrum.equivalent_range_mpa)} at ${count(spectrum.reference_cycles)} cycles, slope ${number(spectrum.slope)}`,
    ],
    spectrum.share_above_fatigue_limit !== null && [
      "Above fatigue limit",
      `${percent(spectrum.share_above_fatigue_limit)} of cycles exceed ${mpa(spectrum.fatigue_limit_range_mpa)}`,
    ],
    ["Peak stress", mpa(damage.peak_stress_mpa)],
  ]);
