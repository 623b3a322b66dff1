// Each gauge's response relative to the others: its state, its daily series, and accepting a new reference.

import { gaugeLink, get, mayWrite, send, structurePath } from "../api.js";
import { INK, line, overTime } from "../chart.js";
import { h, show } from "../dom.js";
import { change, number, orDash, percent } from "../format.js";
import { poll } from "../live.js";
import { structureFrame } from "../structure/frame.js";
import { gaugeChoice } from "../structure/gauge-choice.js";
import { overlayChart } from "../structure/overlay-chart.js";
import { attempt, badge, card, failure, note, table, wholeDate } from "../widgets.js";

const DAY_S = 86_400;
const STATES = {
  changed: ["warning", "Changed"],
  watching: ["ok", "Watching"],
  learning: ["no-data", "Learning"],
  "too-few": ["no-data", "Cannot tell"],
  off: ["no-data", "Off"],
};

const stateBadge = ({ state }) => badge(...STATES[state]);
const hasChanged = (gauge) => gauge.state === "changed";
const departure = (gauge) => Math.abs((gauge.ratio ?? 1) - 1);
const worstFirst = (gauges) => gauges.toSorted((a, b) => hasChanged(b) - hasChanged(a) || departure(b) - departure(a));

function gaugeTable(structure, response) {
  const isNews = (gauge) => gauge.state !== "watching" && gauge.message !== response.message;
  const columns = {
    Gauge: ({ gauge }) => h("a", { href: gaugeLink(structure, gauge) }, gauge),
    State: (gauge) => h("div.fault", stateBadge(gauge), isNews(gauge) && h("small", gauge.message)),
    "Against its reference": (gauge) => orDash(gauge.ratio, (ratio) => change(ratio - 1)),
    "Reference>": (gauge) => orDash(gauge.reference_from, (from) => [wholeDate(from), " to ", wholeDate(gauge.reference_until)]),
  };
  return [
    table(worstFirst(response.gauges), columns, (gauge) => gauge.gauge),
    response.gauges.some((gauge) => gauge.ratio !== null) && note(`Each figure is the median of the newest seven daily ones, up to ${response.last_day}.`),
  ];
}

function dailyChart(signal) {
  const values = (_, ticks) => ticks.map((tick) => `${tick > 0 ? "+" : ""}${number(tick)}%`);
  const chart = overlayChart(signal, "Each gauge's daily response against its reference", (series) => overTime(series, { values, size: 56 }));
  const about = h("div");

  function draw({ days, gauges, alert_change, alert_rise }) {
    const seconds = days.map((day) => Date.parse(day) / 1000);
    const points = (ratios) => ratios.flatMap((ratio, i) => (ratio === null ? [] : [[seconds[i], 100 * (ratio - 1)]]));
    const lines = worstFirst(gauges)
      .map(({ gauge, daily_ratios }) => ({ name: gauge, points: points(daily_ratios), dots: true }))
      .filter((each) => each.points.length);
    const hasLimits = lines.length > 0 && alert_change > 0;
    show(about, hasLimits && note(`A lasting loss of ${percent(alert_change)} or rise of ${percent(alert_rise)}, both dashed, raises an alert. So does a smaller, sudden step. Each day is against the reference of its time.`));
    if (!lines.length) return chart.empty("There are no daily figures yet. They begin once a reference is learned.");
    const ends = [Math.min(...lines.map((each) => each.points[0][0]), seconds.at(-1) - 7 * DAY_S), seconds.at(-1)];
    const limit = (share) => [line(`Limit ${Math.sign(share)}`, INK.warning, { width: 1.25, dash: [4, 4] }), ends.map((at) => [at, 100 * share])];
    chart.draw(lines, hasLimits ? [alert_rise, -alert_change].map(limit) : []);
  }
  return { element: card("Day by day", chart.elements, about), draw };
}

/** The old reference cannot be brought back, so the button first opens a form that says so. */
function referenceCard(path, refresh) {
  const gauges = gaugeChoice("Choose the gauges", "If none is ticked, all of them learn anew.");
  const [reason, output] = [h("input"), failure()];
  const open = h("button", { onclick: () => ask(true) }, "Accept a new reference");
  const onsubmit = attempt(output, async () => {
    await send("POST", `${path}/reference`, { gauges: gauges.chosen(), reason: reason.value });
    ask(false);
    refresh();
  });
  const form = h(
    "form.page",
    { onsubmit, hidden: true },
    h("p.caution", "The gauges' alerts clear, and no change is noticed while they learn. The old reference cannot be brought back."),
    h("label.field", "Reason, for the audit log", reason),
    gauges.element,
    output,
    h("div.actions", h("button.primary", "Accept"), h("button", { type: "button", onclick: () => ask(false) }, "Cancel")),
  );

  function ask(isAsking) {
    [form.hidden, open.hidden] = [!isAsking, isAsking];
    form.reset();
    output.textContent = "";
    (isAsking ? reason : open).focus();
  }
  const about = note("After an inspection, a repair or a new gauge, the present state can be learned as the normal one.");
  return { element: card("Reference", about, open, form), offer: gauges.offer };
}

export async function responsePage({ signal, structure }) {
  const path = `${structurePath(structure)}/response`;
  const { top } = await structureFrame(structure, "response", "Relative response");
  const [standing, list] = [h("div"), h("div")];
  const daily = dailyChart(signal);
  const reference = mayWrite() && referenceCard(path, () => refresh());
  const body = h("div.page", { hidden: true }, daily.element, card("Gauges", list), reference && reference.element);
  const about = "Each gauge's response to like events is compared with the others'. A lasting change is a sign of real damage, which no fatigue sum gives.";

  const refresh = poll(signal, 10_000, async () => {
    const response = await get(path);
    show(standing, h("section.card", h("p", stateBadge(response), " ", response.message), note(about)));
    body.hidden = !response.gauges.length;
    show(list, gaugeTable(structure, response));
    daily.draw(response);
    if (reference) reference.offer(response.gauges.map((each) => each.gauge));
  });
  return [top, standing, body];
}
