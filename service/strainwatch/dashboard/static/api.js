// Requests to the service, with the user's token.

const TOKEN = "strainwatch-token";
const POLL_TIMEOUT_MS = 10_000;

/** Who is signed in. `main.js` keeps it current. */
export const session = { name: null, role: null, broker: null, problems: null, warnings: null };
export const mayWrite = () => session.role === "admin";

export const token = () => sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN);
export const keepToken = (value, lasting) =>
  (lasting ? localStorage : sessionStorage).setItem(TOKEN, value);
export function forgetToken() {
  sessionStorage.removeItem(TOKEN);
  localStorage.removeItem(TOKEN);
}

let clockOffsetMs = 0;
/** The service's time: a wrong clock in the browser must not make old data look fresh. */
export const now = () => Date.now() + clockOffsetMs;

export class Refusal extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `The service answered ${status}.`);
    this.status = status;
    this.errors = problem.errors ?? [];
  }
}

export async function request(path, query, options) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const headers = { ...options.headers, ...(token() && { authorization: `Bearer ${token()}` }) };
  const url = `api/v1/${path}?${new URLSearchParams(given)}`;
  const answer = await fetch(url, { ...options, headers, cache: "no-store" }).catch(() => {
    throw new Error("The service cannot be reached.");
  });
  clockOffsetMs = Date.parse(answer.headers.get("date")) - Date.now() || 0;
  if (!answer.ok) throw new Refusal(answer.status, await answer.json().catch(() => ({})));
  return answer;
}

export async function get(path, query = {}) {
  const signal = AbortSignal.timeout(POLL_TIMEOUT_MS);
  return (await request(path, query, { signal })).json();
}

/** Fetch every item of a list. */
export async function all(path, query = {}) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(path, { ...query, limit: 10_000, cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}

export async function send(method, path, body, query = {}) {
  const headers = { "content-type": "application/json" };
  return (await request(path, query, { method, headers, body: JSON.stringify(body) })).json();
}

/** Save an answer as a file. A plain link could not carry the token. */
export async function download(path, query, name, signal) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request(path, query, { signal })).blob());
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const part = encodeURIComponent;
export const structurePath = (structure) => `structures/${part(structure)}`;
export const gaugePath = (structure, gauge) => `${structurePath(structure)}/gauges/${part(gauge)}`;
export const structureLink = (structure, page) => `#/${structurePath(structure)}/${page}`;
export const eventLink = (structure, id) => structureLink(structure, `events/${id}`);
export const gaugeLink = (structure, gauge) => `#/gauges/${part(structure)}/${part(gauge)}`;
