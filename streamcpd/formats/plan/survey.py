"""What a sample of messages or rows gives, in words."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from streamcpd.formats.plan.description import Line
from streamcpd.formats.readings import Channel, Refusal
from streamcpd.formats.refusals import listed, quoted
from streamcpd.formats.reshaping import Decoded
from streamcpd.formats.values.times import spell_time
from streamcpd.limits import MAX_CHANNELS, NO_TIME
from streamcpd.text import printable

MOST_CHANNELS_SHOWN = 20
_UNITS = (("d", 86_400e6), ("h", 3600e6), ("min", 60e6), ("s", 1e6), ("ms", 1e3), ("µs", 1.0))


class Survey:
    def __init__(self) -> None:
        self.readings = 0
        self._times: dict[str, list[int]] = defaultdict(list)  # by series, as is the next
        self._channels: dict[str, set[Channel]] = defaultdict(set)
        self._values: dict[Channel, dict[str, list[float]]] = {}
        self._problems: Counter[tuple[str, str]] = Counter()  # by title and reason
        self._examples: dict[tuple[str, str], str] = {}

    @property
    def has_values(self) -> bool:
        return bool(self._values)

    def add(self, decoded: Decoded, partition: int | None = None) -> None:
        readings = decoded.readings
        self.readings += len(readings)
        starts, values = readings.starts.tolist(), readings.values.tolist()
        channels = [readings.channels[place] for place in readings.channel_ids.tolist()]
        for place in np.unique(readings.channel_ids).tolist():  # so that they are listed in their own order
            self._values.setdefault(readings.channels[place], defaultdict(list))
        for row, (series, time) in enumerate(zip(readings.series, readings.times.tolist(), strict=True)):
            self._times[series].append(time)
            for cell in range(starts[row], starts[row + 1]):
                self._channels[series].add(channels[cell])
                self._values[channels[cell]][series].append(values[cell])
        self._note("refused", decoded.refusals, partition)
        self._note("warning", decoded.notices, partition)

    def lines(self) -> list[Line]:
        lines = []
        if self.readings:
            names = listed(self._times, 5)
            lines += [("readings", f"{self.readings:,} of {len(self._times):,} series: {names}")]
            lines += [*self._time_lines(), *self._value_lines(), *self._warnings()]
        for (title, reason), count in sorted(self._problems.items()):
            lines.append((title, f"{count:,} ({reason}). {self._examples[title, reason]}"))
        if not any(title == "refused" for title, _ in self._problems):
            lines.append(("refused", "none"))
        return lines

    def _note(self, title: str, problems: Iterable[Refusal], partition: int | None) -> None:
        for offset, reason, detail in problems:
            self._problems[title, reason] += 1
            where = "" if partition is None else f"Partition {partition}, offset {offset}: "
            self._examples.setdefault((title, reason), where + printable(detail))

    def _time_lines(self) -> list[Line]:
        times = [np.array([time for time in each if time != NO_TIME]) for each in self._times.values()]
        times = [each for each in times if len(each)]
        if not times:
            return [("rate", "not known, as the readings have no times")]
        first, last = min(each.min() for each in times), max(each.max() for each in times)
        lines = [("span", f"{spell_time(int(first))} to {spell_time(int(last))}")]
        steps = np.concatenate([np.diff(each) for each in times])
        if (steps > 0).any():
            rate = f"a series sends a reading every {_spell_step(float(np.median(steps[steps > 0])))}"
            if unordered := int((steps <= 0).sum()):
                rate += f". Times that repeat or go back, which lose no reading: {unordered:,}"
            lines.append(("rate", rate))
        else:
            lines.append(("rate", "not known, as no series has two different times"))
        return lines

    def _value_lines(self) -> list[Line]:
        texts = [
            f"{printable(channel.name, 60)}: {min(map(min, values.values())):.6g} to "
            f"{max(map(max, values.values())):.6g}{', watched as a rate' * channel.is_counter}"
            for channel, values in list(self._values.items())[:MOST_CHANNELS_SHOWN]
        ]
        if len(self._values) > len(texts):
            texts.append(f"and {len(self._values) - len(texts):,} more")
        return [("values" * (not place), text) for place, text in enumerate(texts)]

    def _warnings(self) -> list[Line]:
        texts = []
        if crowded := [series for series, channels in self._channels.items() if len(channels) > MAX_CHANNELS]:
            texts.append(
                f"{quoted(crowded[0])} has over {MAX_CHANNELS} channels, and readings with the later ones "
                "would be refused. Pass --fields, --ignore or --split-fields."
            )
        if rising := [channel.name for channel in self._values if self._counts_up(channel)]:
            texts.append(f"{listed(rising)} only went up. To watch a counter's rate, name it in --counters.")
        return [("warning", text) for text in texts]

    def _counts_up(self, channel: Channel) -> bool:
        steps = np.concatenate([np.diff(values) for values in self._values[channel].values()])
        if channel.is_counter or len(steps) < 50:
            return False
        return bool((steps >= 0).all() and (steps > 0).mean() > 0.5)


def _spell_step(micros: float) -> str:
    unit, length = next((pair for pair in _UNITS if micros >= pair[1]), _UNITS[-1])
    return f"{micros / length:.3g} {unit}"
