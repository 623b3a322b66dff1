// One gauge: what is left of it, why, and how far the figures can be trusted.

import { alertTable } from "../alert-list.js";
import { download, gaugeLink, gaugePath, get, mayWrite, structureLink } from "../api.js";
import { h, show } from "../dom.js";
import { derivedParts } from "../gauge/derived.js";
import { lifeChart } from "../gauge/life-chart.js";
import { damageByRange, loadingFacts, mostDamaging, rainflowMatrix } from "../gauge/loading.js";
import { origin } from "../gauge/members.js";
import { rezeroButton } from "../gauge/rezero.js";
import { ruleComparison } from "../gauge/rule-comparison.js";
import { cautions, dataQuality, forecastFacts, headline, settingsInForce } from "../gauge/standing.js";
import { spectrumChart, traceChart } from "../gauge/stress-charts.js";
import { poll } from "../live.js";
import { attempt, card, controlled, failure, gaugeBadges, heading, note, select } from "../widgets.js";

function downloads(signal, structure, gauge) {
  const output = failure();
  const buttons = ["History", "Cycles", "Histogram"].map((title) => {
    const file = `${title.toLowerCase()}.csv`;
    const path = `${gaugePath(structure, gauge)}/export/${file}`;
    const onclick = attempt(output, () => download(path, {}, `${structure}-${gauge}-${file}`, signal));
    return h("button", { onclick }, `${title} CSV`);
  });
  return card("Export", note("The whole record, for your own checks."), h("div.actions", buttons), output);
}

/** Return the time from which gaps are listed, or null for all: a page must not slow with age. */
function lastYear({ first_sample_at, last_sample_at }) {
  const start = Date.parse(last_sample_at) - 365 * 86_400_000;
  return start > Date.parse(first_sample_at) ? new Date(start).toISOString() : null;
}

export async function gaugePage({ signal, structure, gauge }) {
  const path = gaugePath(structure, gauge);
  await get(path);
  const [state, top, alerts, outlook, loading, matrix, ranges, worst, quality, settings] =
    Array.from({ length: 10 }, () => h("div"));
  const output = failure();
  const [trace, life, spectrum] = [traceChart(signal), lifeChart(signal), spectrumChart(signal)];
  const derived = derivedParts(signal, structure, gauge);
  const spans = [["60", "1 minute"], ["600", "10 minutes"], ["3600", "1 hour"]];
  const seconds = select(spans, "60", { "aria-label": "Length of the trace" });
  let recounting;

  const refresh = poll(signal, 2000, async () => {
    const [damage, summary, forecast, raised, latest] = await Promise.all([
      get(`${path}/damage`),
      get(`${path}/summary`),
      get(`${path}/forecast`),
      get("alerts", { structure, gauge, open: true, limit: 20 }),
      get(`${path}/trace`, { seconds: seconds.value }),
    ]);
    show(state, gaugeBadges(summary), h("span.note", damage.settings.title), origin(structure, damage.settings));
    const remedy = (warning) => rezeroButton(path, damage, warning, output, () => (refresh(), refreshRecord()));
    show(top, cautions(damage, summary, forecast, remedy), headline(damage, forecast));
    show(alerts, raised.items.length > 0 && card("Open alerts", alertTable(raised.items, output, refresh)));
    show(outlook, forecastFacts(forecast));
    show(settings, settingsInForce(damage.settings));
    trace.draw(latest);
    if (recounting && !damage.recomputing) refreshRecord();
    recounting = damage.recomputing;
  });
  seconds.onchange = refresh;

  const refreshRecord = poll(signal, 10_000, async () => {
    const damage = await get(`${path}/damage`);
    const [history, forecast, levels, histogram, gaps] = await Promise.all([
      get(`${path}/history`, { points: 400, limit: 400 }),
      get(`${path}/forecast`),
      get(`${path}/spectrum`),
      get(`${path}/histogram`),
      get(`${path}/gaps`, { start: lastYear(damage), limit: 10_000 }),
      derived.refresh(damage),
    ]);
    life.draw(history.items, forecast, damage.settings.alerts);
    spectrum.draw(levels);
    show(loading, loadingFacts(levels, damage));
    show(matrix, rainflowMatrix(histogram));
    show(ranges, damageByRange(histogram));
    show(worst, mostDamaging(levels.most_damaging));
    show(quality, dataQuality(damage, gaps, lastYear(damage) !== null));
  });

  state.className = "subtitle";
  const title = h("h1", h("a", { href: `#/?structure=${structure}` }, structure), ` / ${gauge}`);
  return [
    heading(
      h("div", title, state),
      h("a.button", { href: structureLink(structure, "events") }, "Events"),
      h("a.button", { href: `#/report?structure=${structure}` }, "Report"),
      mayWrite() && h("a.button", { href: `${gaugeLink(structure, gauge)}/edit` }, "Edit settings"),
    ),
    derived.cautions,
    top,
    derived.whose,
    output,
    alerts,
    h(
      "div.columns",
      controlled("Life used", life.control, life.element),
      controlled("Latest stress", seconds, trace.element),
      derived.rosetteCards,
      card("Forecast", outlook),
      card("Data quality", quality),
      card("Spectrum against the S-N curve", spectrum.element, loading),
      card("Damage by stress range", ranges),
      card("Rainflow matrix", matrix),
      card("Most damaging cycles", worst),
      derived.membersCard,
      card("Settings in force", settings),
      h("div.page", ruleComparison(signal, path), downloads(signal, structure, gauge)),
    ),
  ];
}
