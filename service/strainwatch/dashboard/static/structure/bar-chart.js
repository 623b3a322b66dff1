// A chart of counts in classes that lie side by side.

import { INK, axis, chart } from "../chart.js";
import { count, counted } from "../format.js";

const TICK_STEPS = [1, 2, 3, 6, 12, 24];

/** `draw` takes bars of `{ edge, name, events }`: the label at a bar's left, and its name in full.
 *  The last bar's `end`, if it has one, is the label at its right. */
export function barChart(signal, description) {
  const { element, draw } = chart(signal, description);
  let bars;

  function paths(plot) {
    const fill = new Path2D();
    const [x, y] = ["x", "y"].map((scale) => (value) => plot.valToPos(value, scale, true));
    const step = x(1) - x(0);
    const width = step > 4 * devicePixelRatio ? Math.min(0.88 * step, step - 1) : step;
    bars.forEach(({ events }, i) => {
      // The one heavy truck among thousands is the one that matters, so no bar is too low to see.
      const height = Math.max(y(0) - y(events), 2 * devicePixelRatio);
      if (events) fill.rect(x(i + 0.5) - width / 2, y(0) - height, width, height);
    });
    return { fill, stroke: null };
  }

  function splits(plot) {
    const longest = bars.reduce((most, bar) => Math.max(most, bar.edge.length), 0);
    const least = (bars.length * (7 * longest + 20)) / (plot.width - 90);
    const step = TICK_STEPS.find((each) => each >= least) ?? Math.ceil(least);
    return [...bars.keys(), ...(bars.at(-1).end ? [bars.length] : [])].filter((i) => i % step === 0);
  }

  const options = (label) => ({
    scales: {
      x: { time: false, range: () => [0, bars.length] },
      y: { range: (_, __, top) => [0, top * 1.05] },
    },
    series: [
      { label, value: (_, middle) => bars[Math.floor(middle ?? -1)]?.name ?? "" },
      { label: "Events", stroke: INK.measured, fill: INK.measured, paths, points: { show: false }, value: (_, n) => (n == null ? "" : count(n)) },
    ],
    axes: [
      axis({ label, splits, values: (_, ticks) => ticks.map((i) => bars[i]?.edge ?? bars.at(-1).end), size: 30, grid: { show: false }, ticks: { stroke: INK.plain, width: 1, size: 4 } }),
      axis({ incrs: [0, 1, 2, 3, 4, 5, 6, 7, 8].flatMap((power) => [1, 2, 5].map((n) => n * 10 ** power)), values: (_, ticks) => ticks.map(count), size: 56 }),
    ],
  });

  function show(label, given) {
    bars = given;
    const highest = bars.reduce((most, bar) => (bar.events > most.events ? bar : most));
    element.ariaLabel = `${description}. The most: ${highest.name}, with ${counted(highest.events, "event")}.`;
    draw(options(label), [bars.map((_, i) => i + 0.5), bars.map((bar) => bar.events)]);
  }
  return { element, draw: show };
}
