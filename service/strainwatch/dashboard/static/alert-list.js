// A table of alerts, in which an admin can acknowledge them.

import { eventLink, gaugeLink, mayWrite, send, structureLink } from "./api.js";
import { SITE_METRICS } from "./definitions.js";
import { h } from "./dom.js";
import { change, metric, time } from "./format.js";
import { attempt, badge, table } from "./widgets.js";

const place = ({ structure, gauge }) =>
  gauge ? h("a", { href: gaugeLink(structure, gauge) }, `${structure} / ${gauge}`) : "The site";

const OF_DUTY = { more: "; the formula is unconfirmed", page: ["duty", "See the duty"] };

/** What some metrics word differently, and the structure's page that explains them. */
const WORDING = {
  lift_overload: { value: (load, write) => `about ${write(load)}`, limit: "limit" },
  duty_used: OF_DUTY,
  lifts_used: OF_DUTY,
  hoist_used: OF_DUTY,
  response_change: { value: change, more: ", against the other gauges", page: ["response", "See the response"] },
};

function cause(alert) {
  if (alert.metric in SITE_METRICS) return h("div.fault", SITE_METRICS[alert.metric][0], h("small", alert.message));
  const [name, write] = metric(alert.metric);
  const when = alert.peak_at ? `at ${time(alert.peak_at)}, ` : "";
  const { value, limit = "threshold", more = "", page } = WORDING[alert.metric] ?? {};
  const link = (href, text) => href !== location.hash && h("small", h("a", { href }, text));
  return h(
    "div",
    `${name}: ${value ? value(alert.value, write) : write(alert.value)}`,
    h("small", `${when}${limit} ${write(alert.threshold)}${more}`),
    alert.message && h("small", alert.message),
    alert.event_id != null && link(eventLink(alert.structure, alert.event_id), "See the event"),
    page && link(structureLink(alert.structure, page[0]), page[1]),
  );
}

function raised({ raised_at, last_sample_at, peak_at }) {
  const lags = !peak_at && last_sample_at && Date.parse(raised_at) - Date.parse(last_sample_at) > 60_000;
  return h("div", time(raised_at), lags && h("small", `in data up to ${time(last_sample_at)}`));
}

export function alertTable(alerts, output, refresh) {
  function status(alert) {
    if (alert.cleared_at) return h("div", "Cleared", h("small", time(alert.cleared_at)));
    if (alert.acknowledged_at) {
      return h("div", "Acknowledged", h("small", time(alert.acknowledged_at)));
    }
    const acknowledge = () => send("POST", `alerts/${alert.id}/acknowledge`).then(refresh);
    return mayWrite() ? h("button", { onclick: attempt(output, acknowledge) }, "Acknowledge") : "Open";
  }
  const columns = {
    Gauge: place,
    Severity: (alert) => badge(alert.severity),
    Cause: cause,
    Raised: raised,
    "Status>": status,
  };
  return table(alerts, columns, (alert) => alert.id);
}
