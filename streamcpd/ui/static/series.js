// What the workers know of each series: the list of all, and one with its latest readings.

import { make } from "./chart.js";
import { heading } from "./overview.js";
import { ask, backLink, chartArea, fact, link, notice, redraw, table, troubleBox } from "./pane.js";
import { ago, arrows, badge, counted, figure, figuresApart, fullTime, mutedBadge, shortTime, whole } from "./words.js";

const ROWS = 200;
const MATCHES = 4;
const LOADING = ["Loading the series", "Reading the workers' state.", true];
const NOT_SAVED = "A worker saves a new series within `checkpoint_interval`, which is 10 minutes by default.";

let latestQuery = "";

const seriesLink = (className, status, group, ...children) => link(className, { series: status.series, topic: status.topic, group }, ...children);

function stateOf(status) {
  const mood = status.open_alarm || status.state === "silent" ? "bad" : status.state === "watching" ? "good" : "muted";
  return make("span", `state ${mood}`, status.open_alarm && status.state !== "silent" ? "open alarm" : status.state.replace("_", " "));
}

function figuresOf(channel) {
  const [last, low, high] = figuresApart([channel.last, channel.low, channel.high], channel.high - channel.low);
  return [channel.last === null ? "" : last, channel.low === null ? "" : `${low} to ${high}`, channel.pattern === "none" ? "" : channel.pattern];
}

/** Above the alarms: the series that the search finds, whether or not they have any. */
export async function showMatches(area, query, group) {
  latestQuery = query;
  const found = query.trim() ? await ask("statuses", { series: query, group, limit: MATCHES }) : null;
  if (query !== latestQuery) return;
  const rows = (found?.series ?? []).map(({ series, topic, state, open_alarm }) => ({ series, topic, state, open_alarm }));
  area.hidden = !rows.length && !found?.is_loading;
  redraw(area, [rows, found?.matching, found?.is_loading, query], () => [
    found?.is_loading && make("p", "muted", "Looking among all series…"),
    ...rows.map((status) => seriesLink("", status, group, make("span", "name", status.series), stateOf(status))),
    found?.matching > MATCHES && link("more", { view: "series", search: query }, `All ${whole(found.matching)} series that match`),
  ]);
}

export function listView(pane, address, signal, page) {
  const search = Object.assign(make("input"), { type: "search", placeholder: "Search all series", ariaLabel: "Search all series", maxLength: 1100, spellcheck: false });
  const count = make("p", "muted");
  const area = Object.assign(make("div"), { id: "statuses" });
  search.value = address.get("search") ?? "";
  pane.replaceChildren(backLink(), make("div", "title", make("h2", "", "Series"), search), count, area);

  async function update() {
    const query = search.value;
    const found = await ask("statuses", { series: query, group: page.group(), limit: ROWS }, signal);
    if (!found || query !== search.value) return;
    const states = Object.entries(found.states).map(([state, number]) => `${whole(number)} ${state.replace("_", " ")}`);
    count.textContent = found.total ? `Group ${found.group}: ${states.join(", ")}. Each row is as its worker last saved it.` : "";
    const shown = found.series.map((status) => ({ ...status, age_seconds: ago(status.age_seconds) }));
    redraw(area, { ...found, series: shown }, () => [
      found.trouble && troubleBox("Cannot read the workers' state", found.trouble),
      found.unreadable && troubleBox(`Cannot read ${counted(found.unreadable, "record")} of the state`, "`streamcpd status` gives the cause."),
      found.is_loading && notice(...LOADING),
      !found.is_loading && !found.trouble && !shown.length && notice(found.total ? "No series matches" : "No series yet", NOT_SAVED),
      shown.length && table(["Series", "State", "Channel", "Last reading", "Usual range", "Pattern", "Saved"], shown.map((status) => statusRow(status, page.group()))),
      found.matching > shown.length && make("p", "notes", `Shows ${ROWS} of ${whole(found.matching)}, those with an open alarm first. Search to see others.`),
    ]);
  }
  search.addEventListener("input", () => update().catch(() => {})); // the next poll reports a failure
  return update;
}

function statusRow(status, group) {
  const lines = (texts) => make("td", "", ...texts.map((text) => make("div", "", text || "–")));
  const figures = status.channels.map(figuresOf);
  const more = status.channel_count - status.channels.length;
  return make("tr", "",
    make("th", "", seriesLink("", status, group, status.series)),
    make("td", "", stateOf(status)),
    lines([...status.channels.map((channel) => channel.name), ...(more ? [`${more} more`] : [])]),
    ...[0, 1, 2].map((column) => lines(figures.map((each) => each[column]))),
    make("td", "muted", status.age_seconds));
}

export function seriesView(pane, address, signal) {
  const parameters = Object.fromEntries(["series", "topic", "group"].map((name) => [name, address.get(name) ?? ""]));
  const title = make("div", "title", make("h2", "", parameters.series));
  const [facts, chart, alarms] = [make("div", "", notice(...LOADING)), make("div"), make("section", "part")];
  pane.replaceChildren(backLink(), title, facts, chart, alarms);

  return async () => {
    const found = (await ask("status", parameters, signal)) ?? { alarms: [] };
    const status = found.status && { ...found.status, age_seconds: ago(found.status.age_seconds) };
    redraw(facts, { ...found, status }, () => {
      const trouble = found.trouble && troubleBox("Cannot read the workers' state", found.trouble);
      if (status) return [trouble, ...factsOf(status, found.group)];
      return [trouble || notice(...(found.is_loading ? LOADING : ["Series not found", NOT_SAVED]))];
    });
    if (status && !chart.firstChild) {
      const [area, reload] = chartArea("readings", parameters, status.topic, signal);
      chart.append(area);
      title.append(reload);
    }
    redraw(alarms, found.alarms, () => (found.alarms.length ? [heading("Its latest alarms", ""), make("ol", "rows", ...found.alarms.map(alarmItem))] : []));
  };
}

function factsOf(status, group) {
  const open = status.open_alarm;
  const alarm = open?.id ? link("", { alarm: open.id, group }, open.kind) : (open?.kind ?? "none");
  const rows = status.channels.map((channel) => make("tr", "", make("th", "", channel.name), ...figuresOf(channel).map((text) => make("td", "", text || "–"))));
  return [
    make("dl", "facts",
      fact("State", stateOf({ state: status.state }), counted(status.readings, "reading")),
      fact("Open alarm", alarm, open ? `severity ${figure(open.severity, 2)}` : ""),
      fact("Last reading (UTC)", fullTime(Date.parse(status.last_time)), `saved ${status.age_seconds}`),
      fact("Source", status.topic, status.partition === null ? "all partitions" : `partition ${status.partition}`)),
    make("div", "changes", table(["Channel", "Last reading", "Usual range", "Pattern"], rows)),
  ];
}

function alarmItem(row) {
  const change = make("span", "what", badge(row.kind, row.is_return), ...mutedBadge(row.muted), make("span", "change", arrows(row.text)));
  return make("li", "", link("brief", { alarm: row.id, group: row.group }, change, make("time", "", shortTime(row.time))));
}
