// Picks the page from the address, once it is known who is asking.

import { forgetToken, get, session, token } from "./api.js";
import { h, show } from "./dom.js";
import { poll } from "./live.js";
import { alertsPage } from "./pages/alerts.js";
import { dutyPage } from "./pages/duty.js";
import { eventPage } from "./pages/event.js";
import { eventsPage } from "./pages/events.js";
import { gaugePage } from "./pages/gauge.js";
import { gaugeFormPage } from "./pages/gauge-form.js";
import { overviewPage } from "./pages/overview.js";
import { reportPage } from "./pages/report.js";
import { responsePage } from "./pages/response.js";
import { signInPage } from "./pages/sign-in.js";

const PAGES = [
  [/^\/?$/, overviewPage],
  [/^\/alerts$/, alertsPage],
  [/^\/report$/, reportPage],
  [/^\/new$/, gaugeFormPage],
  [/^\/gauges\/(?<structure>[\w.-]+)\/(?<gauge>[\w.-]+)$/, gaugePage],
  [/^\/gauges\/(?<structure>[\w.-]+)\/(?<gauge>[\w.-]+)\/edit$/, gaugeFormPage],
  [/^\/structures\/(?<structure>[\w.-]+)\/events$/, eventsPage],
  [/^\/structures\/(?<structure>[\w.-]+)\/events\/(?<id>\d+)$/, eventPage],
  [/^\/structures\/(?<structure>[\w.-]+)\/duty$/, dutyPage],
  [/^\/structures\/(?<structure>[\w.-]+)\/response$/, responsePage],
];

const main = document.querySelector("main");
let leaving = new AbortController();
let shownFor;

function build(signal) {
  if (!session.role) return signInPage(refreshSession);
  const [path, search] = location.hash.slice(1).split("?");
  const [pattern, page] = PAGES.find(([pattern]) => pattern.test(path)) ?? [];
  if (!page) throw new Error("There is no such page.");
  return page({ signal, ...path.match(pattern).groups, query: new URLSearchParams(search) });
}

async function navigate() {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  main.replaceChildren();
  let content;
  try {
    content = await build(signal);
  } catch (error) {
    const retry = h("button", { onclick: navigate }, "Try again");
    content = [h("h1", "This page cannot be shown"), h("p", error.message), retry];
  }
  if (signal.aborted) return;
  main.replaceChildren(h("div.page", content));
  document.title = `${main.querySelector("h1").textContent} · Strainwatch`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === (location.hash.split("?")[0] || "#/") ? "page" : null;
  }
  (main.querySelector("[autofocus]") ?? main).focus({ preventScroll: true });
  scrollTo(0, 0);
}

function signOut() {
  forgetToken();
  refreshSession();
}

const refreshSession = poll(new AbortController().signal, 5000, async () => {
  Object.assign(session, await get("session"));
  show(
    document.getElementById("session"),
    session.role && h("span.live", "Live"),
    session.role && token() && [
      h("span", session.role === "read" ? `${session.name} (read only)` : session.name),
      h("button", { onclick: signOut }, "Sign out"),
    ],
  );
  if (shownFor !== session.role) {
    shownFor = session.role;
    navigate();
  }
  if (session.problems?.length) throw new Error(session.problems.join("; "));
});

addEventListener("hashchange", () => shownFor !== undefined && navigate());
