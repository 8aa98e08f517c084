"""The page's charts: an alarm with its readings, levels and trace, and a series' latest readings.

S_t is never recomputed here. That would need the series' state, so only what the alarm holds is drawn.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from streamcpd.formats.readings import Channel
from streamcpd.kafka.alarms.message import AlarmMessage
from streamcpd.kafka.status.series import Status
from streamcpd.limits import NO_TIME
from streamcpd.ui.chart import Chart, Floats, Level, Mark, counted
from streamcpd.ui.sketch import LARGEST_VALUE, Piece, Sketch, choose_channels, microseconds, movement
from streamcpd.ui.window import Reading, Window

MOST_TRACE = 1000


def chart_of(
    alarm: AlarmMessage, window: Window, neighbours: Sequence[AlarmMessage]
) -> tuple[Chart, list[str]]:
    """The chart, and sentences on what it leaves out."""
    readings, first = window.readings, alarm["index"] - window.position
    channels = list(dict.fromkeys(channel for reading in readings for channel in reading.values))
    shown = sorted(choose_channels(channels, [alarm]), key=lambda channel: not movement(channel.name, alarm))
    others = [
        other
        for other in neighbours
        if other["source"]["partition"] == alarm["source"]["partition"]
        and readings[0].offset <= other["source"]["offset"] <= readings[-1].offset
        and other["index"] != alarm["index"]
    ]
    chart = _chart(alarm, readings, shown, first, others)
    chart = dataclasses.replace(chart, levels=_levels(alarm, chart, shown))
    notes = []
    if window.is_cut_short:
        notes.append(
            f"The search stopped after {window.searched:,} messages, as this series shares its partition "
            "with many others. More partitions would show more readings."
        )
    if window.begins_expired:
        notes.append("The topic holds no earlier readings of this series.")
    if alarm["change_index"] < first:
        notes.append(f"The change began {counted(first - alarm['change_index'], 'reading')} before these.")
    if len(shown) < len(channels):
        notes.append(f"Shows {len(shown)} of {len(channels)} channels, those that moved first.")
    return chart, notes


def recent_chart(status: Status, window: Window, alarms: Sequence[AlarmMessage]) -> tuple[Chart, list[str]]:
    """With each channel's usual range as a band, and the alarms that fall among the readings."""
    readings, known = window.readings, {each.name: each.usual_range for each in status.summary.channels}
    channels = list(dict.fromkeys(channel for reading in readings for channel in reading.values))
    shown = choose_channels(channels, alarms)
    sketch = Sketch(shown, len(readings), [])
    sketch.add(_piece(readings, shown))
    first, last = readings[0].time, readings[-1].time
    chart = sketch.chart(status.series, [])
    if chart.timed:  # the readings' own indices are not known
        among = [each for each in alarms if first <= (microseconds(each["time"]) or NO_TIME) <= last]
        chart = sketch.chart(status.series, among)
    bands = [
        Level(number, float(line.x.min()), float(line.x.max()), sum(usual) / 2, (usual[1] - usual[0]) / 4)
        for number, (channel, line) in enumerate(zip(shown, chart.lines, strict=True))
        if (usual := known.get(channel.name)) and len(line.x) and _are_drawable(*usual)
    ]
    notes = [f"The latest {counted(len(readings), 'reading')}."]
    if window.is_cut_short:
        notes.append(f"The search stopped after {window.searched:,} messages of other series.")
    if len(shown) < len(channels):
        notes.append(f"Shows {len(shown)} of {len(channels)} channels.")
    return dataclasses.replace(chart, levels=bands), notes


def trace_chart(alarm: AlarmMessage) -> Chart | None:
    """What is left to show when the readings cannot be had."""
    count = min(len(alarm["trace"]), MOST_TRACE)
    blanks = [Reading(0, NO_TIME, {})] * count
    chart = _chart(alarm, blanks, [], alarm["index"] + 1 - count, []) if count else None
    return chart if chart and chart.ratio else None


def _chart(
    alarm: AlarmMessage, readings: list[Reading], shown: list[Channel], first: int, others: list[AlarmMessage]
) -> Chart:
    sketch = Sketch(shown, len(readings), [alarm], first)
    ratios = _ratios(alarm, first, len(readings))
    sketch.add(_piece(readings, shown), ratios)
    chart = sketch.chart(alarm["series"], [alarm, *others])
    marks = [chart.marks[0], *(dataclasses.replace(mark, is_aside=True) for mark in chart.marks[1:])]
    reach = f"its last {counted(int(np.isfinite(ratios).sum()), 'reading')}"
    ratio = chart.ratio and dataclasses.replace(chart.ratio, name=reach)
    return dataclasses.replace(chart, marks=marks, ratio=ratio)


def _piece(readings: list[Reading], shown: list[Channel]) -> Piece:
    table = np.array([[each.values.get(channel, np.nan) for channel in shown] for each in readings], float)
    owners, ids = np.indices(table.shape, np.int64).reshape(2, -1)
    times = np.array([reading.time for reading in readings], np.int64)
    return Piece(times, owners, ids, table.ravel(), shown)


def _ratios(alarm: AlarmMessage, first: int, count: int) -> Floats:
    ratios, end = np.full(count, np.nan), alarm["index"] - first + 1
    trace = np.array(alarm["trace"][-end:], float)
    ratios[end - len(trace) : end] = trace
    return ratios


def _levels(alarm: AlarmMessage, chart: Chart, shown: list[Channel]) -> list[Level]:
    """Each holds from the change to the next change, or to the edge of the chart."""
    levels = []
    for change in alarm["channels"]:
        for number, channel in enumerate(shown):
            x = chart.lines[number].x
            if change["kind"] == "correlation" or change["name"] != channel.name or not len(x):
                continue
            own, others = chart.marks[0], [mark for mark in chart.marks[1:] if number in mark.moved]
            start, end = _stretch(own, others, float(x.min()), float(x.max()))
            levels += [
                Level(number, start, own.start, change["level_before"], change["spread_before"]),
                Level(number, max(own.start, start), end, change["level_after"], change["spread_after"]),
            ]
    return [each for each in levels if each.start < each.end and _are_drawable(each.level, each.spread)]


def _stretch(own: Mark, others: list[Mark], start: float, end: float) -> tuple[float, float]:
    return (
        max([start, *(mark.start for mark in others if mark.at < own.at)]),
        min([end, *(mark.start for mark in others if mark.at > own.at)]),
    )


def _are_drawable(*figures: float | None) -> bool:
    return all(figure is not None and abs(figure) <= LARGEST_VALUE for figure in figures)
