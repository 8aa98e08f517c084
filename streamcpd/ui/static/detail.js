// The chosen alarm: its facts at once, and its chart when the readings have been fetched.

import { make } from "./chart.js";
import { ask, backLink, chartArea, fact, link, notice, table } from "./pane.js";
import { badge, beforeAndAfter, counted, duration, figure, fullTime, mutedBadge, whole } from "./words.js";

/** Returns the function that asks for the alarm. It does nothing more once the alarm is shown. */
export function alarmView(pane, address, signal) {
  const parameters = { id: address.get("alarm"), group: address.get("group") ?? "" };
  let isShown = false;
  return async () => {
    if (isShown) return;
    const found = await ask("alarm", parameters, signal);
    if (isShown) return;
    if (!found) {
      pane.replaceChildren(backLink(), notice("Alarm not found", "It is not among the latest alarms, which are all that this page holds."));
      return;
    }
    isShown = true;
    const { row } = found;
    const [area, reload] = chartArea("chart", parameters, row.topic, signal);
    pane.replaceChildren(
      backLink(),
      make("div", "title", make("h2", "", row.series), badge(row.kind, row.is_return), ...mutedBadge(row.muted), reload),
      contextOf(found),
      factsOf(found),
      ...changesOf(found),
      area,
      make("details", "", make("summary", "", "The alarm as JSON"), make("pre", "", JSON.stringify(found.alarm, null, 2))),
    );
  };
}

function contextOf({ row, alarm, incident, is_open }) {
  const { series, topic, group } = row;
  const parts = [
    is_open ? make("span", "bad", "Still wrong") : incident && make("span", "good", "Back to normal"),
    !row.is_return && `severity ${figure(row.severity, 2)}`,
    row.muted && `muted: ${row.muted}`,
    typeof alarm.resolves === "string" && link("", { alarm: alarm.resolves, group }, "the alarm that this ends"),
    incident?.size > 1 && link("", { incident: incident.id, group }, `one of ${whole(incident.size)} series that changed together`),
    topic && link("", { series, topic, group }, "the series now"),
  ];
  return make("p", "context muted", ...parts.filter(Boolean).flatMap((part) => [" · ", part]).slice(1));
}

function factsOf({ row, alarm }) {
  const began = Date.parse(alarm.change_time);
  const { partition, offset } = alarm.source;
  const source = fact("Source", row.topic || "a file", `${partition === null ? "" : `partition ${partition}, `}offset ${whole(offset)}`);
  const raised = fact("Alarm (UTC)", fullTime(row.time), `reading ${whole(alarm.index)}`);
  if (alarm.kind === "silence") {
    const last = fact("Last reading (UTC)", fullTime(began), `reading ${whole(alarm.index)}`);
    const silent = fact("Silent for", duration(alarm.statistic), `limit ${duration(alarm.threshold)}`);
    return make("dl", "facts", fact("Alarm (UTC)", fullTime(row.time), ""), last, silent, source);
  }
  if (!alarm.channels.length) return make("dl", "facts", raised, source);
  const gap = row.time !== null && row.time > began ? `, ${duration((row.time - began) / 1000)}` : "";
  const delay = alarm.index - alarm.change_index;
  const start = fact("Change began (UTC)", fullTime(began), delay ? `${counted(delay, "reading")}${gap} earlier` : "at the same reading");
  const evidence = fact(["Evidence, S", make("sub", "", "t")], figure(alarm.statistic, 3), `threshold ${figure(alarm.threshold, 3)}`);
  return make("dl", "facts", raised, start, evidence, source);
}

function changesOf({ alarm, names }) {
  if (!alarm.channels.length) return [];
  const rows = alarm.channels.map((channel, place) => {
    const cell = (what) => {
      const moved = channel.kind === what || (channel.kind === "stuck" && what === "spread");
      return make("td", moved ? "moved" : "", beforeAndAfter(channel[`${what}_before`], channel[`${what}_after`], channel.spread_before));
    };
    const change = channel.kind === "stuck" ? "stuck" : `${channel.kind} ${channel.direction}`;
    return make("tr", "", make("th", "", names[place]), make("td", "", change), cell("level"), cell("spread"));
  });
  return [make("div", "changes", table(["Channel", "Change", "Level", "Spread"], rows))];
}
