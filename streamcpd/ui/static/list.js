// The feed and the noisiest series. Rows that stay are left in place, so focus and scrolling survive.

import { make } from "./chart.js";
import { linkTo } from "./pane.js";
import { arrows, badge, counted, figure, fullTime, mutedBadge, shortTime, whole } from "./words.js";

const KINDS = ["level", "spread", "stuck", "correlation", "silence"];

const alarms = document.getElementById("alarms");
const noisiest = document.getElementById("noisiest");
const kinds = document.getElementById("kind");
const groups = document.getElementById("group");

/** Make `list` hold one child for each item, in order. `update` is called for old and new children alike. */
function reconcile(list, items, keyOf, create, update) {
  const wanted = new Set(items.map(keyOf));
  const kept = new Map();
  for (const child of [...list.children]) {
    if (wanted.has(child.dataset.key)) kept.set(child.dataset.key, child);
    else child.remove();
  }
  const focused = document.activeElement;
  items.forEach((item, place) => {
    const child = kept.get(keyOf(item)) ?? create(item);
    child.dataset.key = keyOf(item);
    update(child, item);
    if (list.children[place] !== child) list.insertBefore(child, list.children[place] ?? null);
  });
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function showAlarms(rows, areFresh, hasGroups) {
  const create = (row) => {
    const name = make("span", "name", row.series, make("span", "muted"));
    const time = make("time");
    const severity = Object.assign(make("span", "weight", row.is_return ? "" : figure(row.severity, 2)), { title: "Severity" });
    const badges = make("span", "what", severity, ...mutedBadge(row.muted), badge(row.kind, row.is_return));
    const link = make("a", areFresh ? "fresh" : "", name, time, make("span", "change", arrows(row.text)), badges);
    name.title = `${row.series} in ${row.topic}`;
    time.title = `${fullTime(row.time)} UTC`;
    link.href = linkTo({ alarm: row.id, group: row.group });
    link.addEventListener("animationend", () => link.classList.remove("fresh"));
    return make("li", "", link);
  };
  reconcile(alarms, rows, (row) => `${row.group}\n${row.id}`, create, (item, row) => {
    setText(item.querySelector("time"), shortTime(row.time));
    setText(item.querySelector(".muted"), hasGroups && row.group ? ` · ${row.group}` : "");
  });
}

/** Tab stops once in the list; the arrow keys move within it. */
export function markChosen() {
  const links = [...alarms.querySelectorAll("a")];
  const chosen = links.find((link) => link.hash === location.hash);
  const stop = links.find((link) => link === document.activeElement) ?? chosen ?? links[0];
  for (const link of links) {
    link.tabIndex = link === stop ? 0 : -1;
    link.ariaCurrent = link === chosen ? "true" : null;
  }
  return chosen;
}

alarms.addEventListener("keydown", (event) => {
  const item = event.target.closest("li");
  const next = {
    ArrowDown: item.nextElementSibling,
    ArrowUp: item.previousElementSibling,
    Home: alarms.firstElementChild,
    End: alarms.lastElementChild,
  }[event.key];
  if (!next) return;
  event.preventDefault();
  event.target.tabIndex = -1;
  next.firstChild.tabIndex = 0;
  next.firstChild.focus();
});

/** Enter the list at the chosen alarm, or at the top. */
export function focusList() {
  (markChosen() ?? alarms.querySelector("a"))?.focus();
}

export function showGroups(names) {
  groups.hidden = names.length < 2 && !groups.value;
  reconcile(groups, [...new Set(["", ...names, groups.value])], (name) => name, (name) => new Option(name || "All groups", name), () => {});
}

export function showKinds(counts) {
  const names = ["", ...new Set([...KINDS, ...Object.keys(counts), kinds.value].filter(Boolean))];
  reconcile(kinds, names, (name) => name, (name) => new Option(name || "All kinds", name), () => {});
}

export function showNoisiest(items, choose) {
  const topics = new Set(items.map((item) => item.topic));
  const create = (item) => {
    const name = make("span", "name", item.series, make("span", "muted"));
    const button = make("button", "", name, make("span", "bar"), make("span", "count"));
    button.addEventListener("click", () => choose(item.series));
    return make("li", "", button);
  };
  reconcile(noisiest, items, (item) => `${item.topic} ${item.series}`, create, (row, item) => {
    row.firstChild.title = `${counted(item.count, "alarm")} of ${item.series} in ${item.topic}`;
    row.querySelector(".bar").style.width = `${(100 * item.count) / items[0].count}%`;
    setText(row.querySelector(".muted"), topics.size > 1 ? ` · ${item.topic}` : "");
    setText(row.querySelector(".count"), whole(item.count));
  });
}
