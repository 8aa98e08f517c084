// Polls the feed, and keeps the pane on the view that the address names.
//
// Every text from the server goes into the page as a text node, never as HTML. Addresses are relative,
// so the page works under any path of a proxy.

import { make } from "./chart.js";
import { alarmView } from "./detail.js";
import { focusList, markChosen, setText, showAlarms, showGroups, showKinds, showNoisiest } from "./list.js";
import { incidentView, overviewView } from "./overview.js";
import { loadChartLibrary } from "./pane.js";
import { listView, seriesView, showMatches } from "./series.js";
import { counted, placeholder, prose, whole } from "./words.js";

const POLL_MILLISECONDS = 1000;
const PATIENCE_MILLISECONDS = 10_000;
const PAGE = 100;
const MOST_ROWS = 1000;
const STATES = {
  connecting: ["Connecting", ""],
  catching_up: ["Loading", ""],
  no_topic: ["Waiting for a worker", ""],
  live: ["Live", "good"],
  paused: ["Paused", ""],
  down: ["No connection", "bad", "Cannot read alarms from Kafka"],
  no_server: ["No connection", "bad", "The page's server does not answer"],
};

const element = (id) => document.getElementById(id);
const main = document.querySelector("main");
const narrow = matchMedia("(max-width: 860px)");
const page = { state: "connecting", isPaused: false, hasGroups: false, group: () => element("group").value };

let limit = PAGE;
let shownQuery = null;
let wasLive = false;
let viewing = new AbortController();
let updateView;
let polling = new AbortController();
let timer;

async function poll() {
  clearTimeout(timer);
  polling.abort();
  const own = (polling = new AbortController());
  const series = element("series").value;
  const query = String(new URLSearchParams({ series, kind: element("kind").value, group: page.group(), limit }));
  const patience = setTimeout(() => own.abort(), PATIENCE_MILLISECONDS);
  const feed = await fetch(`api/alarms?${query}`, { signal: own.signal })
    .then((response) => response.json())
    .catch(() => null);
  clearTimeout(patience);
  if (own !== polling) return;
  if (!document.hidden) timer = setTimeout(poll, POLL_MILLISECONDS);
  page.state = feed?.state ?? "no_server";
  if (!feed) {
    showState("no_server", "Is `streamcpd ui` still running?");
    return;
  }
  page.hasGroups = feed.groups.length > 1 && !page.group();
  showState(page.isPaused && feed.state === "live" ? "paused" : feed.state, feed.trouble);
  if (!page.isPaused || query !== shownQuery) showFeed(feed, wasLive && query === shownQuery);
  [shownQuery, wasLive] = [query, feed.state === "live"];
  updateView();
  showMatches(element("matches"), series, page.group()).catch(() => {});
  if (feed.held) loadChartLibrary().catch(() => {}); // a chart that needs it reports the failure
}

function showState(state, trouble) {
  const [text, mood, headline] = STATES[state];
  const banner = element("banner");
  setText(element("state"), text);
  element("state").className = mood;
  banner.hidden = !headline;
  const advice = `${trouble}\nNew alarms will appear by themselves once it is back.`;
  if (headline) setChildren(banner, make("strong", "", headline), ...prose(advice));
}

/** Only if they read differently, or a screen reader would repeat them at every poll. */
function setChildren(parent, ...children) {
  if (make("div", "", ...children).textContent !== parent.textContent) parent.replaceChildren(...children);
}

function showFeed(feed, areFresh) {
  showAlarms(feed.alarms, areFresh, page.hasGroups);
  markChosen();
  showGroups(feed.groups);
  showKinds(feed.kinds);
  showNoisiest(feed.noisiest, (series) => search(element("series").value === `"${series}"` ? "" : `"${series}"`));
  setText(element("topic"), feed.topic);
  const part = feed.matching < feed.held ? `${whole(feed.matching)} of ` : "";
  setText(element("count"), feed.held ? `${part}${whole(feed.held)} · times in UTC` : "");
  setText(element("noise-scope"), `in the latest ${counted(feed.of_kind, `${element("kind").value} alarm`.trim())}`);
  setText(element("skipped"), `Skipped ${counted(feed.skipped, "message")} in the topic that this version cannot read as an alarm.`);
  element("skipped").hidden = !feed.skipped;
  element("noise").hidden = !feed.noisiest.length;
  element("more").hidden = feed.matching <= feed.alarms.length || limit >= MOST_ROWS;
  element("empty").hidden = feed.alarms.length > 0;
  setChildren(element("empty"), ...placeholder(...emptyWords(feed)));
}

function emptyWords({ state, held, topic }) {
  if (held) return ["No alarm matches", `Searched the latest ${counted(held, "alarm")}.`];
  if (state === "live") return ["No alarms yet", "Nothing has changed so far. New alarms appear here as workers raise them."];
  if (state === "down") return ["Alarms cannot be loaded", "Until Kafka answers, an empty list does not mean that all is well."];
  if (state === "no_topic") return ["No alarm topic yet", `A worker creates ${topic} as it starts. Start one with \`streamcpd run\`, or check \`--alarm-topic\`.`];
  return ["Loading alarms", `Reading ${topic}.`, true];
}

function search(series) {
  element("series").value = series;
  filter();
}

function filter() {
  limit = PAGE;
  element("alarms").parentNode.scrollTop = 0;
  poll();
}

const VIEWS = { alarm: alarmView, incident: incidentView, series: seriesView, view: listView };

function showView() {
  const address = new URLSearchParams(location.hash.slice(1));
  const name = Object.keys(VIEWS).find((each) => address.get(each));
  viewing.abort();
  const { signal } = (viewing = new AbortController());
  const update = (VIEWS[name] ?? overviewView)(element("detail"), address, signal, page);
  let isBusy = false;
  updateView = async (isAsked) => {
    if (isBusy && !isAsked) return;
    isBusy = true;
    await update(isAsked).catch(() => {}); // the banner reports a server that does not answer
    isBusy = false;
  };
  main.classList.toggle("chosen", Boolean(name));
  element("to-overview").ariaCurrent = name ? null : "page";
  element("to-series").ariaCurrent = name === "view" ? "page" : null;
  element("detail").scrollTop = 0;
  markChosen();
  updateView(true);
}

addEventListener("hashchange", () => {
  const earlier = element("alarms").querySelector("[aria-current]");
  const wasInPane = element("detail").contains(document.activeElement);
  showView();
  if (!main.classList.contains("chosen")) earlier?.focus();
  else if (narrow.matches || wasInPane) {
    element("detail").focus({ preventScroll: true });
    scrollTo(0, 0);
  }
});

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented) return;
  // In the pane, and on a narrow screen's chosen view, Down scrolls as usual.
  const isFree = event.target === element("series") || !event.target.closest("select, input, #detail, #alarms");
  if (event.key === "ArrowDown" && isFree && element("alarms").checkVisibility()) {
    event.preventDefault();
    focusList();
  }
  if (event.target.matches("input, select")) return;
  if (event.key === "Escape" && location.hash) location.hash = "";
  if (event.key === "/") {
    event.preventDefault();
    element("series").focus();
  }
});

element("group").addEventListener("change", () => {
  filter();
  updateView(true);
});
element("series").addEventListener("input", filter);
element("kind").addEventListener("change", filter);
element("more").addEventListener("click", () => {
  limit = Math.min(limit + 3 * PAGE, MOST_ROWS);
  poll();
});
element("pause").addEventListener("click", () => {
  page.isPaused = !page.isPaused;
  setText(element("pause"), page.isPaused ? "Resume" : "Pause");
  poll();
});
document.addEventListener("visibilitychange", poll);

showView();
poll();
