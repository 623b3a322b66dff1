// All gauges' stress during one event, in one chart.

import { download } from "../api.js";
import { INK, axis, line } from "../chart.js";
import { h, show } from "../dom.js";
import { counted, number } from "../format.js";
import { attempt, controlled, failure, note, select } from "../widgets.js";
import { overlayChart } from "./overlay-chart.js";

const VIEWS = [["rest", "From rest"], ["stress", "Whole stress"]];
const MOST_NAMED = 4;
const MARGIN_S = 5;

/** What to say of some gauges, for each resolution that is short of the full rate. */
const SHORTFALLS = {
  "turning-points": (whose) => `Only turning points are left of ${whose}: the peaks are right, but not the shape between them.`,
  "partly-full-rate": (whose) => `For part of the time, only turning points are left of ${whose}.`,
  none: (whose) => `No signal of this event is stored for ${whose}.`,
};

function shortfalls(gauges) {
  return Object.entries(SHORTFALLS).map(([resolution, say]) => {
    const names = gauges.filter((each) => each.resolution === resolution).map((each) => each.gauge);
    const whose = names.length > MOST_NAMED ? `${names.length === gauges.length ? "all " : ""}${counted(names.length, "gauge")}` : names.join(", ");
    return names.length > 0 && h("p.caution", say(whose));
  });
}

const farthest = ({ stress_mpa, rest_mpa }) => Math.max(...stress_mpa.map((mpa) => Math.abs(mpa - rest_mpa)));

export function waveformCard(signal, path, fileName) {
  const view = select(VIEWS, "rest", { "aria-label": "Stress shown" });
  const values = (_, ticks) => ticks.map((tick) => number(tick, 5));
  const chart = overlayChart(signal, "Each gauge's stress during the event", (series) => ({
    padding: [10, 12, 0, 0],
    scales: { x: { time: false } },
    series: [{}, ...series],
    axes: [axis({ label: "Seconds from the event's start", values, size: 30 }), axis({ label: "MPa", labelSize: 16, values, size: 42 })],
  }));
  const [remarks, output] = [h("div"), failure()];
  const csv = h("button", { onclick: attempt(output, () => download(`${path}/waveform.csv`, {}, fileName, signal)) }, "Waveform CSV");

  function draw(waveform) {
    view.onchange = () => draw(waveform);
    const [start, fromRest] = [Date.parse(waveform.start) / 1000, view.value === "rest"];
    const stored = waveform.gauges.filter((each) => each.times.length);
    const drawn = stored.filter((each) => !fromRest || each.rest_mpa !== null).sort((a, b) => farthest(b) - farthest(a));
    const lines = drawn.map(({ gauge, times, stress_mpa, rest_mpa, resolution }) => ({
      name: gauge,
      points: times.map((at, i) => [at - start, stress_mpa[i] - (fromRest ? rest_mpa : 0)]),
      dots: resolution === "turning-points" || times.length === 1,
    }));
    // Turning points alone may reach neither the resting level nor the ends of the period.
    const ends = [-MARGIN_S, Date.parse(waveform.end) / 1000 - start + MARGIN_S];
    const rest = [line("Rest", INK.plain, { width: 0.5 }), ends.map((at) => [at, fromRest ? 0 : null])];
    if (lines.length) chart.draw(lines, [rest]);
    else chart.empty("There is nothing to draw.");
    const restless = stored.length - drawn.length;
    show(remarks, shortfalls(waveform.gauges), restless > 0 && note(`“Whole stress” also shows ${counted(restless, "gauge")} without a resting level in this event.`));
  }

  return { element: controlled("Waveforms", [view, csv], output, remarks, chart.elements), draw };
}
