// The stress over the last minutes, and the spectrum of the whole record.

import { INK, aligned, axis, chart, line, overTime } from "../chart.js";
import { number, powerOfTen } from "../format.js";

export function traceChart(signal) {
  const { element, draw, empty } = chart(signal, "Stress up to the last sample");
  const options = () => overTime([line("Stress, MPa", INK.measured, { width: 1.25, spanGaps: false })]);
  return {
    element,
    draw: ({ times, stress_mpa }) =>
      times.length > 1 ? draw(options(), [times, stress_mpa]) : empty("No samples yet."),
  };
}

/** A staircase of the number of cycles at or above each level. */
function exceedance(levels) {
  let total = 0;
  return levels.filter((level) => level.range_mpa > 0 && level.cycles > 0).flatMap((level) => {
    const from = total ? total * (1 + 1e-9) : level.cycles / 2;
    total += level.cycles;
    return [[from, level.range_mpa], [total, level.range_mpa]];
  });
}

/** A logarithmic axis with a grid line at each of `multiples` in every decade. */
function logAxis(label, multiples, write, more) {
  function splits(_, __, low, high) {
    const ticks = [];
    for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
      ticks.push(...multiples.map((multiple) => multiple * 10 ** power));
    }
    return ticks.filter((tick) => low <= tick && tick <= high);
  }
  const values = (plot, ticks) => {
    const crowded = ticks.length > 12 || (multiples.length === 1 && plot.width / ticks.length < 40);
    return ticks.map((tick, i) => (crowded && i % 2 ? "" : write(tick)));
  };
  return axis({ label, splits, values, filter: (_, ticks) => ticks, ...more });
}

export function spectrumChart(signal) {
  const { element, draw, empty } = chart(signal, "Cycles at or above each stress range, with the S-N curve");
  const options = () => ({
    scales: { x: { time: false, distr: 3 }, y: { distr: 3 } },
    legend: { live: false },
    cursor: { show: false },
    series: [{}, line("Cycles at or above", INK.measured), line("S-N curve", INK.plain, { dash: [7, 4] })],
    axes: [
      logAxis("Cycles", [1], (tick) => powerOfTen(Math.round(Math.log10(tick))), { size: 30 }),
      logAxis("Stress range, MPa", [1, 2, 5], number, { size: 42 }),
    ],
  });
  return {
    element,
    draw({ levels, curve }) {
      const steps = exceedance(levels);
      return steps.length ? draw(options(), aligned([steps, curve])) : empty("No cycles yet.");
    },
  };
}
