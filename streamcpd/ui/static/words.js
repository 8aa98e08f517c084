// Figures and times as the page spells them. Times are in UTC, like the alarms'.

import { make } from "./chart.js";

export const whole = (number) => number.toLocaleString("en");
export const counted = (count, noun, plural = `${noun}s`) => `${whole(count)} ${count === 1 ? noun : plural}`;
/** A change in words. A badge says whether it is a return. */
export const arrows = (text) => text.replace(/^back to normal: /, "").replaceAll(" -> ", " → ");

/** `2026-01-31 12:00:00` */
export function fullTime(milliseconds) {
  return Number.isFinite(milliseconds) ? new Date(milliseconds).toISOString().slice(0, 19).replace("T", " ") : "no time";
}

/** Without the date, if that is the date of `known`. */
export function shortTime(milliseconds, known = Date.now()) {
  const full = fullTime(milliseconds);
  return full.startsWith(fullTime(known).slice(0, 10)) ? full.slice(11) : full;
}

export function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const [length, unit] = units.find(([length]) => seconds >= (length > 1 ? 2 * length : 1)) ?? [0.001, "ms"];
  return `${figure(seconds / length, 3)} ${unit}`;
}

/** Coarse, so that it seldom changes under the reader's eyes. */
export function ago(seconds) {
  const [length, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([length]) => seconds >= length) ?? [];
  return length ? `${Math.floor(seconds / length)} ${unit} ago` : "<1 min ago";
}

export function figure(value, digits = 4) {
  if (!Number.isFinite(value)) return "?";
  const rounded = Number(value.toPrecision(digits));
  return rounded && Math.abs(rounded) < 1e-4 ? rounded.toExponential() : String(rounded);
}

/** With enough digits to tell the two apart, even for a small step on a large level, but none far below the noise. */
export const beforeAndAfter = (before, after, noise) => figuresApart([before, after], Math.max(Math.abs(after - before), noise)).join(" → ");

/** With enough digits to show a hundredth of `distance`. */
export function figuresApart(values, distance) {
  const size = Math.max(...values.map(Math.abs)) / distance;
  const digits = Number.isFinite(size) ? Math.min(Math.max(Math.ceil(Math.log10(size)) + 2, 3), 12) : 4;
  return values.map((value) => figure(value, digits));
}

export function badge(kind, isReturn = false) {
  const element = make("span", "kind", isReturn && kind !== "reset" ? "back" : kind);
  element.dataset.kind = isReturn ? "back" : kind;
  return element;
}

/** A list of one badge, or of none if `reason` is null. */
export const mutedBadge = (reason) => (reason === null ? [] : [Object.assign(badge("muted"), { title: reason })]);

/** Text nodes, with what stands in backticks as code. */
export const prose = (text) => text.split("`").map((part, place) => (place % 2 ? make("code", "", part) : part));

/** The children of an empty or waiting area. */
export function placeholder(title, text, isBusy = false) {
  return [...(isBusy ? [make("span", "spinner")] : []), make("h3", "", title), make("p", "", ...prose(text))];
}
