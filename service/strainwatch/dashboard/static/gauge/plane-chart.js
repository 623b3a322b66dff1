// A rosette's damage against the angle of the plane, as a chart and as a table.

import { degrees, direction } from "../derivation.js";
import { h, show } from "../dom.js";
import { number, percent } from "../format.js";
import { note, table } from "../widgets.js";
import { INK, aligned, axis, chart, line } from "../chart.js";

const MINER_INK = "#8a96a3";

/** Take off the initial life used.
 *  Life used before monitoring is the same on all planes, and would hide their differences. */
const sinceMonitoring = (plane, initial) => ({
  ...plane,
  life_used: Math.max(plane.life_used - initial, 0),
  miner_damage: Math.max(plane.miner_damage - initial, 0),
});

const planeTable = (planes) =>
  table(planes, {
    Plane: ({ angle_deg, inclined, critical }) => {
      const name = `${degrees(angle_deg)}${inclined ? " inclined" : ""}`;
      return critical ? h("strong", `${name} (critical)`) : name;
    },
    "Life used>": (plane) => percent(plane.life_used),
    "Miner's sum>": (plane) => number(plane.miner_damage),
    "Largest range, MPa>": (plane) => number(plane.max_range_mpa),
  });

export function planeChart(signal) {
  const { element, draw, empty } = chart(signal, "Damage by plane angle");
  const [caption, rows] = [h("div"), h("div.scrolls.tall", { tabindex: 0, role: "group", "aria-label": "Values by plane" })];
  // The plot keeps its first options, so its axis of members reads these anew each time.
  let members = [];

  const options = (series) => ({
    padding: [0, 30, 0, 0],
    scales: { x: { time: false, range: [0, 180] }, y: { range: (_, __, top) => [0, top * 1.1 || 1] } },
    series: [{ label: "Plane", value: (_, angle) => (angle == null ? "" : degrees(angle)) }, ...series],
    axes: [
      axis({
        label: "Angle of the plane's normal",
        size: 26,
        splits: () => [0, 30, 60, 90, 120, 150, 180],
        values: (_, ticks) => ticks.map((tick) => `${tick}°`),
      }),
      axis({ size: 72, values: (_, ticks) => ticks.map((tick) => `${number(tick)}%`) }),
      axis({
        scale: "x",
        side: 0,
        size: 24,
        stroke: INK.warning,
        grid: { stroke: INK.warning, width: 1, dash: [2, 4] },
        splits: () => members,
        values: () => members.map((_, i) => String(i + 1)),
      }),
    ],
  });

  function redraw(totals, { rosette, initial_life_used: initial }) {
    const planes = totals.map((plane) => sinceMonitoring(plane, initial));
    const leftOut = initial > 0 && note(`The chart and its values leave out the ${percent(initial)} used before monitoring.`);
    show(rows, planeTable(planes));
    const critical = planes.find((plane) => plane.critical);
    if (!critical || !planes.some((plane) => plane.miner_damage > 0)) {
      element.ariaLabel = "Damage by plane angle: none yet";
      show(caption, leftOut);
      return empty("No cycle has done damage on any plane.");
    }
    members = rosette.angles_deg.map(direction);
    const point = (plane, key) => [plane.angle_deg, 100 * plane[key]];
    const value = (_, share) => (share == null ? "" : percent(share / 100));
    const anyInclined = planes.some((plane) => plane.inclined);
    const figures = [["life_used", "Life used", INK.measured, 2.25]];
    if (planes.some((plane) => Math.abs(plane.life_used - plane.miner_damage) > 1e-6 * plane.miner_damage)) {
      figures.push(["miner_damage", "Miner's sum", MINER_INK, 1.25]);
    }
    const lines = figures.flatMap(([key, name, ink, width]) =>
      (anyInclined ? [false, true] : [false]).map((inclined) => {
        const points = planes.filter((plane) => plane.inclined === inclined).map((plane) => point(plane, key));
        const label = anyInclined ? `${name}, ${inclined ? "inclined" : "upright"}` : name;
        return [line(label, ink, { width, value, dash: inclined ? [7, 4] : undefined }), [...points, [180, points[0][1]]]];
      }));
    const dot = { show: true, size: 11, fill: INK.critical };
    lines.push([line("Critical plane", INK.critical, { points: dot, class: "dot", value }), [point(critical, "life_used")]]);
    draw(options(lines.map(([series]) => series)), aligned(lines.map(([, points]) => points)));
    const where = `${degrees(critical.angle_deg)}${critical.inclined ? ", inclined" : ""}`;
    element.ariaLabel = `Damage by plane angle. The critical plane is at ${where}, with ${percent(critical.life_used)} of its life used${leftOut ? " since monitoring began" : ""}.`;
    show(caption, note(
      `Dotted lines are the members' directions: ${rosette.gauges.map((name, i) => `${i + 1} is ${name}`).join(", ")}.`,
      anyInclined && " Upright planes stand square to the surface; inclined ones lean into the depth.",
      figures.length > 1 && " Miner's sum picks the critical plane until monitoring has seen 1% of the life used.",
    ), leftOut);
  }

  return { elements: [element, caption, h("details", h("summary", "Values by plane"), rows)], draw: redraw };
}
