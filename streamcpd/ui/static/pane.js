// The right-hand pane shows one view at a time. The address names it, so that any view can be shared.

import { drawChart, make } from "./chart.js";
import { placeholder, prose } from "./words.js";

export const NO_SERVER = "The page's server does not answer. Is `streamcpd ui` still running?";

let library = null;

export const linkTo = (parameters) => `#${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value))}`;
export const link = (className, parameters, ...children) => Object.assign(make("a", className, ...children), { href: linkTo(parameters) });
export const backLink = () => link("back", {}, "← All alarms");
export const notice = (...words) => make("div", "placeholder", ...placeholder(...words));
export const troubleBox = (title, text) => make("p", "trouble", make("strong", "", title), ...prose(text));

export function fact(title, value, aside = "") {
  return make("div", "", make("dt", "", ...[title].flat()), make("dd", "", value), make("dd", "", aside));
}

export function table(titles, rows) {
  const head = make("tr", "", ...titles.map((title) => make("th", "", title)));
  return make("table", "", make("thead", "", head), make("tbody", "", ...rows));
}

/** The answer, or null if the server has no such thing. */
export async function ask(what, parameters, signal) {
  const response = await fetch(`api/${what}?${new URLSearchParams(parameters)}`, { signal });
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`The page's server failed with status ${response.status}. See its log.`);
  return response.json();
}

/** Redraw `area` only if its data are new, and keep the focus on the link that had it. */
export function redraw(area, data, draw) {
  const drawn = JSON.stringify(data);
  if (area.drawn === drawn) return;
  area.drawn = drawn;
  const focused = area.contains(document.activeElement) && document.activeElement.getAttribute("href");
  area.replaceChildren(...draw().filter(Boolean));
  [...area.querySelectorAll("a")].find((each) => each.getAttribute("href") === focused)?.focus({ preventScroll: true });
}

/** Plotly is large, so nothing else waits for it. A failed load is tried again. */
export function loadChartLibrary() {
  library ??= new Promise((resolve, reject) => {
    const script = Object.assign(make("script"), { src: "static/plotly.js", onload: resolve });
    script.onerror = () => {
      library = null;
      reject(new Error(NO_SERVER));
    };
    document.head.append(script);
  });
  return library;
}

/** An area that fetches and draws a chart, and the button that does so again. `signal` ends both. */
export function chartArea(what, parameters, topic, signal) {
  const area = make("div");
  const reload = make("button", "", "Reload");
  let takeDown = () => {};

  async function show() {
    takeDown();
    takeDown = () => {};
    area.ariaBusy = "true";
    area.replaceChildren(notice("Fetching the readings", `Searching ${topic || "Kafka"} for this series.`, true));
    let answer;
    try {
      [answer] = await Promise.all([ask(what, parameters, signal), loadChartLibrary()]);
      answer ??= { trouble: "The page no longer holds this." };
    } catch (error) {
      answer = { trouble: error instanceof TypeError ? NO_SERVER : error.message };
    }
    if (signal.aborted) return;
    const { chart, notes = [], trouble } = answer;
    const drawing = make("figure");
    area.ariaBusy = null;
    area.replaceChildren(
      ...(trouble ? [troubleBox("No readings to show", trouble)] : []),
      drawing,
      make("div", "notes", ...notes.map((note) => make("p", "", note))),
    );
    if (!chart || !(chart.lines.length || chart.ratio)) return;
    const moved = chart.ratio ? Object.keys(chart.marks[0].moved).length : 0; // these come first
    takeDown = drawChart(drawing, what === "readings" ? { ...chart, level_name: "Usual range" } : chart, moved || chart.lines.length);
  }

  reload.title = "Fetch the readings again, with those that have come since";
  reload.addEventListener("click", () => area.ariaBusy || show());
  signal.addEventListener("abort", () => takeDown());
  show();
  return [area, reload];
}
