// Polls the supervisor and has each section draw itself. The operator's choices live in the URL.

import { roles, trend } from "./charts.js";
import { html, show } from "./dom.js";
import { availability, voters } from "./figures.js";
import { alarms, cells, events, plcs } from "./panels.js";
import { clock, seconds } from "./words.js";

// A section is { id, title?(view), applies?(view), draw(body, view) }. List a new one here.
const SECTIONS = [cells, alarms, plcs, voters, roles, trend, availability, events];
const POLL_MS = 1000, PATIENCE_MS = 4000;

const notice = document.getElementById("notice");
const frames = SECTIONS.map((section) => {
  const heading = html("h2"), body = html("div", { class: "body" });
  const frame = html("section", { id: section.id, hidden: "" }, section.title ? heading : null, body);
  document.querySelector("main").append(frame);
  return { section, frame, heading, body };
});
const choices = new URLSearchParams(location.search);
let pens = null, heard = null, wake = () => {};

class Refusal extends Error {}

async function get(path, query = "") {
  const response = await fetch(`${path}?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.ok) return response.json();
  throw response.status === 400 ? new Refusal() : new Error(response.statusText);
}

function remember(key, values) {
  choices.delete(key);
  for (const value of values) choices.append(key, value);
  history.replaceState(null, "", `?${choices}`);
}

function choose(key, values) {
  remember(key, values.length ? values : [""]);
  wake();
}

async function recentOf(cell) {
  const query = new URLSearchParams(choices);
  query.set("cell", cell.name);
  try {
    return await get("recent", query);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    for (const key of ["tag", "seconds"]) remember(key, []); // a bookmark outlived its tag
    return get("recent", new URLSearchParams({ cell: cell.name }));
  }
}

function warn(text) {
  show(notice, text);
  notice.hidden = !text;
  document.body.classList.toggle("stale", Boolean(text));
}

function warnOfSilence() {
  const last = heard ? ` What is shown is from ${clock(heard.time)}.` : "";
  warn(`Stale: the supervisor does not answer.${last}`);
  document.title = "STALE · plc-supervisor";
}

async function refresh() {
  const status = await get("status");
  if (heard && heard.started !== status.started) location.reload(); // its cells may have changed
  const cell = status.cells.find(({ name }) => name === choices.get("cell")) ?? status.cells[0];
  pens ??= await get("pens", new URLSearchParams({ cell: cell.name }));
  const view = { status, cell, pens, choose, recent: await recentOf(cell) };
  for (const { section, frame, heading, body } of frames) {
    frame.hidden = section.applies?.(view) === false;
    if (frame.hidden) continue;
    show(heading, section.title?.(view) ?? "");
    section.draw(body, view);
  }
  heard = { time: seconds(status.time), started: status.started, at: Date.now() };
  const from = clock(heard.time - status.age_s);
  warn(status.stale ? `Stale: the supervisor's engine is silent. What is shown is from ${from}.` : "");
  show(document.getElementById("clock"), `updated ${clock(heard.time)}`);
  document.title = `${status.stale ? "STALE" : `${cell.name}: ${cell.state}`} · plc-supervisor`;
}

// Browsers slow the timers of a hidden tab, which must not come back looking current.
document.addEventListener("visibilitychange", () => {
  if (heard && Date.now() - heard.at > PATIENCE_MS) warn(`Stale: last updated at ${clock(heard.time)}.`);
  wake();
});

for (;;) {
  const pause = new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, POLL_MS);
  });
  await refresh().catch((error) => {
    console.warn(error);
    warnOfSilence();
  });
  await pause;
}
