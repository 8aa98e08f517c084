// The first screen, and one incident. Each view returns the function that brings it up to date.

import { make } from "./chart.js";
import { ask, backLink, fact, link, notice, redraw } from "./pane.js";
import { arrows, badge, counted, duration, figure, fullTime, mutedBadge, shortTime, whole } from "./words.js";

const SPANS = [[1, "1 hour"], [24, "24 hours"], [168, "7 days"], [0, "All held"]];
const FIRST_WRONG = 5;
const FIRST_INCIDENTS = 4;
const SORTS = [["raised", "Changes"], ["returns", "Back to normal"], ["hushed", "Muted"]];

let hours = 24;

export function overviewView(pane, _address, signal, page) {
  const span = make("select", "", ...SPANS.map(([value, text]) => new Option(text, value, false, value === hours)));
  const until = make("span", "muted");
  const [wrong, incidents, bars] = ["wrong", "incidents", "bars"].map((id) => Object.assign(make("section", "part"), { id }));
  const areAllShown = { wrong: false, incidents: false };
  span.ariaLabel = "Span of time";
  pane.replaceChildren(make("div", "title", make("h2", "", "Overview"), until, span), wrong, incidents, bars);

  const widen = () => {
    span.value = 0;
    span.dispatchEvent(new Event("change"));
  };
  /** The first few of a list, and a button for the rest. */
  const some = (name, items, first, total) => {
    const button = make("button", "quiet", areAllShown[name] ? "Show fewer" : `Show ${items.length < total ? `the first ${items.length}` : `all ${total}`}`);
    button.addEventListener("click", () => {
      areAllShown[name] = !areAllShown[name];
      update(true);
    });
    return [make("ol", "rows", ...(areAllShown[name] ? items : items.slice(0, first))), items.length > first && button];
  };

  async function update(isAsked = false) {
    if (page.isPaused && wrong.drawn && !isAsked) return;
    const data = await ask("overview", { group: page.group(), hours }, signal);
    const day = fullTime(data.end).slice(0, 10);
    const isKnown = page.state === "live";
    const total = data.bars.counts.flat().reduce((sum, count) => sum + count, 0);
    until.textContent = total ? `up to the latest alarm, ${shortTime(data.end)} UTC` : "";
    redraw(wrong, [day, data.still_wrong, data.wrong, data.wrong_earlier, areAllShown.wrong, isKnown, page.hasGroups], () => {
      const earlier = make("button", "quiet", `${counted(data.wrong_earlier, "more series", "more series")} changed earlier and did not return`);
      earlier.addEventListener("click", widen);
      const none = isKnown ? make("p", "all-well", "Nothing in this span is still wrong.") : make("p", "muted", "Not known until the alarms have been read.");
      return [
        heading("Still wrong", data.wrong ? `${whole(data.wrong)} series, the most severe first${data.wrong_muted ? `; ${whole(data.wrong_muted)} muted` : ""}` : ""),
        ...(data.wrong ? some("wrong", faultItems(data.still_wrong, page, data.end), FIRST_WRONG, data.wrong) : [none]),
        data.wrong_earlier && earlier,
      ];
    });
    redraw(incidents, [day, data.incidents, areAllShown.incidents, page.hasGroups], () => [
      heading("Incidents", data.incident_count ? `${whole(data.incident_count)}${data.incident_count > 1 ? ", the latest first" : ""}` : ""),
      ...(data.incident_count
        ? some("incidents", data.incidents.map((each) => incidentItem(each, page, data.end)), FIRST_INCIDENTS, data.incident_count)
        : [make("p", "muted", "No series have changed together.")]),
    ]);
    redraw(bars, data.bars, () => (total ? [heading("Alarms over time", `${whole(total)}, in bars of ${duration(data.bars.width / 1000)}`), ...barChart(data.bars, data.end)] : []));
  }

  span.addEventListener("change", () => {
    hours = Number(span.value);
    update(true);
  });
  return update;
}

export function incidentView(pane, address, signal, page) {
  const area = make("div");
  pane.replaceChildren(backLink(), area);
  return async () => {
    const incident = await ask("incident", { id: address.get("incident"), group: address.get("group") ?? "" }, signal);
    redraw(area, incident, () => {
      if (!incident) return [notice("Incident not found", "It is not among the latest alarms, which are all that this page holds.")];
      const list = (title, faults, count) => count && make("section", faults === incident.back ? "part over" : "part",
        heading(title, `${whole(count)} series, ${faults.length < count ? `the ${faults.length} most severe` : "the most severe first"}`),
        make("ol", "rows", ...faultItems(faults, page, incident.time)));
      const lasted = incident.ended === null ? "" : `after ${duration(Math.max(incident.ended - incident.time, 0) / 1000)}`;
      return [
        make("div", "title", make("h2", "", `${whole(incident.size)} series changed together`), ...mutedBadge(incident.muted)),
        make("dl", "facts",
          fact("Began (UTC)", fullTime(incident.time)),
          fact("Over (UTC)", incident.wrong ? "not yet" : fullTime(incident.ended), lasted),
          fact("Names", incident.pattern ?? "nothing in common"),
          fact("Alarms", whole(incident.alarms), page.hasGroups && incident.group ? `group ${incident.group}` : "")),
        list("Still wrong", incident.still_wrong, incident.wrong),
        list("Back to normal", incident.back, incident.size - incident.wrong),
      ];
    });
  };
}

export function heading(title, aside) {
  return make("div", "heading", make("h3", "", title), make("span", "muted", aside));
}

const groupOf = (row, page) => (page.hasGroups && row.group ? [make("span", "muted", ` · ${row.group}`)] : []);

function faultItems(faults, page, day) {
  const most = Math.max(...faults.map((fault) => fault.severity), 1);
  return faults.map((fault) => {
    const bar = make("span", "bar");
    const severity = make("span", "severity", make("span", "track", bar), figure(fault.severity, 2));
    const time = make("time", "", shortTime(fault.time, day));
    time.title = `The change began at ${fullTime(fault.time)} UTC`;
    const name = make("span", "name", fault.series, ...groupOf(fault, page));
    bar.style.width = `${Math.max((100 * Math.log1p(fault.severity)) / Math.log1p(most), 6)}%`;
    severity.title = "Severity: the size of the change over the most that is usual for this series";
    name.title = `${fault.series} in ${fault.topic}`;
    const change = make("span", "what", badge(fault.kind), ...mutedBadge(fault.muted), make("span", "change", arrows(fault.text)));
    return make("li", "", link("fault", { alarm: fault.id, group: fault.group }, name, change, severity, time));
  });
}

function incidentItem(incident, page, day) {
  const state = incident.wrong ? make("span", "bad", `${whole(incident.wrong)} still wrong`) : make("span", "good", "all back to normal");
  return make("li", "", link("incident", { incident: incident.id, group: incident.group },
    make("span", "name", `${whole(incident.size)} series`, ...groupOf(incident, page)),
    make("span", "what", ...mutedBadge(incident.muted), make("span", "change", incident.pattern ?? "")),
    state,
    make("time", "", shortTime(incident.time, day))));
}

/** Heights go by the square root, or one storm would flatten every other bar. */
function barChart({ start, width, counts }, day) {
  const totals = counts.map(([changes, returns, muted]) => changes + returns + muted);
  const most = Math.max(...totals);
  const columns = counts.map((bar, place) => {
    const parts = SORTS.map(([name], sort) => {
      const part = make("span", name);
      part.style.flexGrow = bar[sort];
      return part;
    });
    const column = make("div", "", ...parts);
    column.style.height = totals[place] ? `${Math.max(100 * Math.sqrt(totals[place] / most), 4)}%` : 0;
    column.title = `${fullTime(start + place * width)}: ${SORTS.map(([, text], sort) => `${text} ${whole(bar[sort])}`).join(", ")}`;
    return column;
  });
  const plot = make("div", "columns", ...columns);
  plot.role = "img";
  plot.ariaLabel = `Alarms over time, at most ${whole(most)} in a bar`;
  const keys = SORTS.filter((_, sort) => counts.some((bar) => bar[sort])).map(([name, text]) => make("li", name, text));
  const ticks = [0, 0.5, 1].map((share) => make("span", "", shortTime(start + share * counts.length * width, day)));
  const scale = make("div", "scale", ...[most, Math.round(most / 4) || "", 0].map((count) => make("span", "", whole(count))));
  return [make("div", "histogram", scale, plot, make("div", "ticks", ...ticks)), make("ul", "keys", ...keys)];
}
