// Every gauge, worst first, and the channels that publish without one.

import { all, gaugeLink, get, mayWrite, session, structureLink } from "../api.js";
import { h, show } from "../dom.js";
import { ago, count, percent, remainingLife } from "../format.js";
import { poll } from "../live.js";
import { remainingLifeDetail } from "../remaining-life.js";
import { siteParts } from "../site-health.js";
import { STATES, badge, card, gaugeBadges, heading, note, pager, select, shareBar, table } from "../widgets.js";

/** The overview's forecasts are renewed in the background, and lag behind a backfill. */
function storedForecast({ forecast, last_sample_at }) {
  if (!last_sample_at) return "–";
  const lagMs = Date.parse(last_sample_at) - Date.parse(forecast?.last_sample_at);
  if (!(lagMs < 86_400_000)) return "Updating…";
  return [remainingLife(forecast), h("small", remainingLifeDetail(forecast))];
}

const GAUGE_COLUMNS = {
  Gauge: (g) => [
    h("a", { href: gaugeLink(g.structure, g.gauge) }, `${g.structure} / ${g.gauge}`),
    h("small", g.title || g.structure_title),
  ],
  State: gaugeBadges,
  "Life used": (g) => (g.last_sample_at ? shareBar(g.life_used) : "–"),
  "Remaining life": storedForecast,
  "Last sample": (g) => [
    ago(g.last_sample_at),
    g.availability_percent !== null && h("small", `${percent(g.availability_percent / 100)} measured`),
  ],
  "Open alerts>": (g) => (g.open_alerts ? h("strong", count(g.open_alerts)) : "0"),
};

function unknownChannels({ items, next }) {
  const adopt = ({ structure, gauge }) =>
    mayWrite() && h("a.button", { href: `#/new?${new URLSearchParams({ structure, gauge })}` }, "Adopt");
  const name = (channel) => `${channel.structure} / ${channel.gauge}`;
  const columns = {
    Channel: name,
    "Messages waiting": (channel) => count(channel.messages),
    "Last message": (channel) => ago(channel.last_received_at),
    ">": adopt,
  };
  return card(
    "Publishing without a gauge",
    note("Adopt a channel to give it a curve. Its waiting messages are then counted."),
    table(items, columns, name),
    next && note("More channels follow when these are adopted."),
  );
}

function firstMessage() {
  const [, scheme, host, port] = session.broker.match(/^(\w+):\/\/(.+):(\d+)$/);
  const besideService = /^(127\.|localhost$|\[::1?\]$|0\.0\.0\.0$)/.test(host);
  const url = `${scheme}://${besideService ? location.hostname : host}:${port}`;
  const command = String.raw`mosquitto_pub -q 1 -L ${url}/strainwatch/bridge/midspan \
  -m "{\"t0\": $(date +%s), \"fs\": 100, \"values\": [0, 420, 35, 380, -10]}"`;
  return card(
    "No gauges yet",
    h("p", "Send a first message. Its channel appears here, ready to adopt."),
    h("pre", { tabindex: 0 }, command),
    note("The topic is strainwatch/STRUCTURE/GAUGE. t0 is the first sample's time, fs the rate in Hz, and the values are microstrain. If the broker has logins, add -u and -P."),
  );
}

const tally = (states) =>
  h("div.tiles.tally", Object.keys(STATES).map((state) =>
    h(states[state] ? "div.tile" : "div.tile.none", h("b", count(states[state])), badge(state))));

export function overviewPage({ signal, query }) {
  const [summary, unknown, list] = [h("div"), h("div"), h("div")];
  const pages = pager(() => refresh());
  let structure = query.get("structure") ?? "";
  const filter = select([], "", { "aria-label": "Structure" });
  const [events, report] = [h("a.button", "Events"), h("a.button", "Report")];
  filter.onchange = () => {
    structure = filter.value;
    history.replaceState(null, "", structure ? `#/?structure=${structure}` : "#/");
    pages.reset();
    refresh();
  };
  const refresh = poll(signal, 3000, async () => {
    const [gauges, channels, structures] = await Promise.all([
      get("overview", { structure, limit: 50, cursor: pages.cursor() }),
      get("unknown-channels", { limit: 10 }),
      all("structures"),
    ]);
    const option = ({ name, title }) => h("option", { value: name, "data-key": name }, title || name);
    show(filter, [{ name: "", title: "All structures" }, ...structures].map(option));
    if (filter.value !== structure) filter.value = structure;
    report.href = `#/report?structure=${structure}`;
    // With all structures shown, Events opens that of the worst gauge. Its page can choose another.
    events.href = structureLink(structure || (gauges.items[0]?.structure ?? structures[0]?.name), "events");
    filter.hidden = events.hidden = report.hidden = !structures.length;
    const any = Object.values(gauges.states).some(Boolean);
    const rows = table(gauges.items, GAUGE_COLUMNS, (g) => `${g.structure}/${g.gauge}`);
    show(summary, any && tally(gauges.states));
    show(unknown, channels.items.length > 0 && unknownChannels(channels));
    show(list, any ? card("Gauges, worst first", rows, pages.view(gauges.next)) : firstMessage());
  });
  const add = mayWrite() && h("a.button.primary", { href: "#/new" }, "Add gauge");
  const { warnings, storage } = siteParts(signal);
  return [heading(h("h1", "Overview"), filter, events, report, add), warnings, summary, unknown, list, storage];
}
