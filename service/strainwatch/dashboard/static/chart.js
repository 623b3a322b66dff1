// A uPlot chart that follows its container's width.

import { h } from "./dom.js";
import { number, time } from "./format.js";

export const INK = { measured: "#1f5f99", plain: "#55626f", warning: "#a86400", critical: "#b3261e", info: "#55626f" };

export const axis = (more) => ({
  stroke: INK.plain,
  font: "12px system-ui, sans-serif",
  labelFont: "12px system-ui, sans-serif",
  grid: { stroke: "#e9edf1", width: 1 },
  ticks: { show: false },
  ...more,
});

export const line = (label, stroke, more) => ({
  label,
  stroke,
  width: 1.75,
  spanGaps: true,
  points: { show: false },
  value: (_, value) => (value == null ? "" : number(value)),
  ...more,
});

/** Options for an x axis of epoch seconds, in UTC. */
export function overTime(series, yAxis) {
  const stamp = (seconds, step) => {
    const [from, to] =
      step >= 365 * 86_400 ? [0, 4] : step >= 28 * 86_400 ? [0, 7] : step >= 86_400 ? [0, 10]
      : step >= 6 * 3600 ? [5, 16] : step >= 60 ? [11, 16] : step >= 1 ? [11, 19] : [17, 23];
    return new Date(seconds * 1000).toISOString().replace("T", " ").slice(from, to);
  };
  const values = (_, ticks, __, ___, step) => ticks.map((tick) => stamp(tick, step));
  return {
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
    series: [{ label: "UTC", value: (_, at) => (at == null ? "" : time(at * 1000)) }, ...series],
    axes: [axis({ values, space: 85, size: 30 }), axis(yAxis)],
  };
}

/** Put lines of [x, y] points on one shared x, as uPlot needs them. */
export function aligned(lines) {
  const xs = [...new Set(lines.flat().map(([x]) => x))].sort((a, b) => a - b);
  const lookups = lines.map((points) => new Map(points));
  return [xs, ...lookups.map((ys) => xs.map((x) => ys.get(x) ?? null))];
}

export function chart(signal, description, height = 250) {
  const element = h("div.chart", { role: "img", "aria-label": description });
  const size = () => ({ width: element.clientWidth || 300, height });
  let plot, labels;
  const observer = new ResizeObserver(() => requestAnimationFrame(() => plot?.setSize(size())));
  observer.observe(element);

  function clear(...content) {
    plot?.destroy();
    plot = labels = undefined;
    element.replaceChildren(...content);
  }

  function draw(options, data) {
    if (signal.aborted) return;
    const wanted = options.series.map((series) => series.label).join();
    if (wanted === labels) return plot.setData(data);
    clear();
    labels = wanted;
    // No zoom by dragging: the next update would undo it.
    const cursor = { y: false, drag: { x: false, y: false } };
    const markers = { dash: (_, i) => (options.series[i].dash ? "dashed" : "solid") };
    const legend = { markers, ...options.legend };
    plot = new uPlot({ ...size(), padding: [10, 30, 0, 0], cursor, ...options, legend }, data, element);
  }

  signal.addEventListener("abort", () => (observer.disconnect(), clear()));
  return { element, draw, empty: (why) => clear(h("p.note", why)) };
}
