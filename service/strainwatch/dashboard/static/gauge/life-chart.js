// Life used over time, with the alert thresholds and the forecast.

import { INK, aligned, chart, line, overTime } from "../chart.js";
import { number, percent } from "../format.js";
import { select } from "../widgets.js";

const YEAR_S = 31_557_600;
const STEPS = 60;
const MINER_INK = "#6b4c9a";

/** Return the forecast line from the share `used` at present to 100% after `remaining`. */
function projection(forecast, used, remaining, horizonS) {
  const start = Date.parse(forecast.last_sample_at) / 1000;
  const growth = Math.log1p(forecast.growth_percent_per_year / 100);
  const traffic = (years) => (growth ? Math.expm1(growth * years) : years);
  const shown = Math.min(remaining.years, horizonS / YEAR_S);
  if (!shown) return [];
  return Array.from({ length: STEPS + 1 }, (_, step) => {
    const years = (shown * step) / STEPS;
    const share = used + ((1 - used) * traffic(years)) / traffic(remaining.years);
    return [start + years * YEAR_S, 100 * share];
  });
}

export function lifeChart(signal) {
  const { element, draw, empty } = chart(signal, "Life used over time, with thresholds and forecast");
  const views = [["life", "To end of life"], ["record", "Record only"]];
  const control = select(views, "life", { "aria-label": "Period of the chart" });

  function redraw(history, forecast, thresholds) {
    control.onchange = () => redraw(history, forecast, thresholds);
    if (!history.length) return empty("No history yet.");
    const measured = history.map((point) => [Date.parse(point.at) / 1000, 100 * point.life_used]);
    const points = { show: measured.length < 3 };
    const lines = [[line("Measured", INK.measured, { width: 2.5, points }), measured]];
    const { remaining, earliest, latest, miner } = forecast;
    const byMiner = forecast.governed_by === "miner";
    const sums = byMiner ? history.map((point, i) => [measured[i][0], 100 * point.miner_damage]) : [];
    if (byMiner) lines.push([line("Miner's sum", MINER_INK, { points }), sums]);
    const whole = control.value === "life";
    if (whole && forecast.status === "ok") {
      const horizonS = Math.min((latest ?? remaining).years, 2 * remaining.years, 200) * YEAR_S;
      const add = (label, ink, used, end, style) =>
        end && lines.push([line(label, ink, style), projection(forecast, used, end, horizonS)]);
      const usedByRule = forecast.life_used + forecast.gap_life_used;
      const usedByMiner = miner && miner.damage + miner.gap_damage;
      add("Forecast", INK.measured, usedByRule, forecast.rule_remaining, { dash: [7, 4] });
      add("By Miner's sum", MINER_INK, usedByMiner, miner?.remaining, { dash: [4, 4] });
      add("Earliest", "#7fa6c9", byMiner ? usedByMiner : usedByRule, earliest, { width: 1 });
      add("Latest", "#7fa6c9", byMiner ? usedByMiner : usedByRule, latest, { width: 1 });
    }
    const last = Math.max(...lines.map(([, xy]) => xy.at(-1)?.[0] ?? 0));
    const ends = [Math.min(measured[0][0], last - 60), last];
    const highest = Math.max(...[...measured, ...sums].map(([, y]) => y));
    for (const { metric, threshold, severity } of thresholds) {
      if (!metric.startsWith("life_used") || (!whole && 100 * threshold > 2 * highest)) continue;
      const style = { width: 1.25, dash: severity === "critical" ? [10, 3] : [2, 3], value: () => "" };
      const label = `${severity[0].toUpperCase()}${severity.slice(1)} ${percent(threshold)}`;
      lines.push([line(label, INK[severity], style), ends.map((x) => [x, 100 * threshold])]);
    }
    const values = (_, ticks) => ticks.map((tick) => `${number(tick)}%`);
    const options = overTime(lines.map(([series]) => series), { values, size: 66 });
    options.scales = { y: { range: (_, __, top) => [0, top * 1.05 || 1] } };
    draw(options, aligned(lines.map(([, xy]) => xy)));
  }

  return { element, control, draw: redraw };
}
