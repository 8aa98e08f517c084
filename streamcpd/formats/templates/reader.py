"""Reads messages by the templates of their skeletons.

It gives exactly what the plain path gives, and hands back whatever is out of the ordinary. So no result
depends on which templates are known.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from streamcpd.formats.plan.clocks import DAY, PLAIN_FROM, PLAIN_TO
from streamcpd.formats.plan.one_by_one import Rows
from streamcpd.formats.plan.rules import Rules
from streamcpd.formats.readings import Readings
from streamcpd.formats.reshaping import no_readings
from streamcpd.formats.templates import holes as h
from streamcpd.formats.templates.layouts import Layouts
from streamcpd.formats.templates.learning import Hole, Learner, Message, Read, is_uuid
from streamcpd.formats.templates.scan import Integers, Scan, scan
from streamcpd.formats.templates.store import NEW, NONE, STRICT, Store, shared_store
from streamcpd.formats.values.numbers import Typed
from streamcpd.jit import kernel
from streamcpd.limits import NO_TIME
from streamcpd.settings.reading import ReadingSettings

MOST_BYTES = 256 << 20  # of templates, enough for 900,000 series, before all are forgotten
# Making a template costs as much as three plain readings, so skeletons that never recur must not get one.
FIRST_CREDIT, CREDIT_A_HIT, CREDIT_A_MISS = 10_000, 1.0, 0.03


class _Batch(NamedTuple):
    keys: Sequence[bytes]
    values: Sequence[bytes]
    stamps: Callable[[], Integers]  # the records' timestamps
    scan: Scan
    times: Integers  # of each hole


class TemplateReader:
    def __init__(self, rules: Rules, read: Read, shares: bool = False) -> None:
        """`shares` is for rules that follow from the settings alone."""
        self._planner = rules.planner
        self.layouts, self._times = Layouts(rules.settings), rules.times
        self._learner = Learner(rules, read)
        self._store, self._credit = (shared_store if shares else Store)(rules.settings), float(FIRST_CREDIT)

    def read(
        self, keys: Sequence[bytes], values: Sequence[bytes], stamps: Callable[[], Integers]
    ) -> tuple[Readings, Integers]:
        """Drafts with the messages' places as offsets, and the places of those that were not read."""
        store, planner = self._store, self._planner
        if not store.lock.acquire(blocking=False):  # a thread is at work on large messages
            return no_readings(), np.arange(len(values))
        try:
            return self._read(keys, values, stamps)
        finally:
            store.has_drafts = planner.has_drafts = store.has_drafts or planner.has_drafts
            store.has_departed = planner.has_departed = store.has_departed or planner.has_departed
            store.lock.release()

    def _read(
        self, keys: Sequence[bytes], values: Sequence[bytes], stamps: Callable[[], Integers]
    ) -> tuple[Readings, Integers]:
        if self._store.size > MOST_BYTES:
            self._store.clear()
        found = scan(keys, values, self.layouts)
        times, odd_holes = self._times_in(found)
        batch, digests = _Batch(keys, values, stamps, found, times), found.loose.copy()
        digests[found.firsts.searchsorted(odd_holes, "right") - 1] = 0
        chosen = self._templates(batch, np.arange(len(values)), digests, True)
        if len(strict := np.flatnonzero(chosen == STRICT)):
            chosen[strict] = self._templates(batch, strict, found.strict[strict], False)
        readings = self._filled(batch, chosen)
        left = np.flatnonzero(chosen < 0)
        earned = CREDIT_A_HIT * (len(values) - len(left)) + CREDIT_A_MISS * len(left)
        self._credit = min(self._credit + earned, FIRST_CREDIT)
        return readings, left

    def _times_in(self, found: Scan) -> tuple[Integers, Integers]:
        """Also the holes for the plain path: times that may be doubted, and what is no number or JSON."""
        holes, times = found.holes, np.zeros(len(found.holes), np.int64)
        places = np.flatnonzero(holes["role"] == h.TIME)
        spellings = holes["spelling"][places]
        for spelling in np.flatnonzero(np.bincount(spellings)).tolist():
            own = places[spellings == spelling]
            if spelling in (h.TEXT, h.AVRO_TEXT):
                times[own] = self._times.column(Typed.of(str, found.texts(own)))
            else:
                times[own] = self._times.column(
                    holes["number" if spelling in (h.DECIMAL, h.DOUBLE) else "whole"][own]
                )
        odd = [places[(times[places] < PLAIN_FROM) | (times[places] > PLAIN_TO)]]
        odd.append(np.flatnonzero(~np.isfinite(holes["number"])))
        if len(unread := np.flatnonzero(holes["spelling"] == h.UNREAD)):
            try:
                found.parsed(unread)
            except orjson.JSONDecodeError:
                odd.append(unread)
        return times, np.concatenate(odd)

    def _templates(self, batch: _Batch, places: Integers, digests: Integers, is_loose: bool) -> Integers:
        chosen, learned = self._store.find(digests), dict[int, int]()
        new = np.flatnonzero(chosen == NEW)
        for row, place, digest in zip(new.tolist(), places[new].tolist(), digests[new].tolist(), strict=True):
            if digest in learned:
                chosen[row] = learned[digest]
            elif self._credit >= 1 + CREDIT_A_HIT:
                self._credit -= 1 + CREDIT_A_HIT  # its own message is no true hit
                chosen[row] = learned[digest] = self._learn(batch, place, digest, is_loose)
        return chosen

    def _learn(self, batch: _Batch, place: int, digest: int, is_loose: bool) -> int:
        found, key = batch.scan, batch.keys[place]
        own, start = slice(found.firsts[place], found.firsts[place + 1]), int(found.starts[place])
        holes = [Hole(first - start, end - start, *rest) for first, end, *rest in found.holes[own].tolist()]
        time, times = int(batch.stamps()[place]), batch.times[own].tolist()
        template = self._learner.template(Message(key, batch.values[place], time, holes, times), is_loose)
        is_vague = is_loose and (is_uuid(key) or any(hole.role == h.VAGUE for hole in holes))
        return self._store.add(digest, template, STRICT if is_vague else NONE)

    def _filled(self, batch: _Batch, chosen: Integers) -> Readings:
        """Marks in `chosen` the messages that turn out to need the plain path."""
        store = self._store
        templates, readings, cells = (
            np.frombuffer(rows, np.int64).reshape(-1, width)
            for rows, width in ((store.templates, 4), (store.readings, 3), (store.cells, 2))
        )
        used = templates.take(chosen[chosen >= 0], axis=0)
        rows, ids, values = np.empty((4, used[:, 1].sum() + 1), np.int64), *_room(used[:, 2].sum())
        stamps = batch.stamps() if used[:, 3].any() else np.empty(0, np.int64)
        tables = templates, readings, cells, np.frombuffer(store.constants)
        count = _fill(
            chosen, batch.scan.firsts, batch.scan.holes, batch.times, stamps, *tables, rows, ids, values
        )
        sources, times, offsets, starts = *rows[:3, :count], rows[3, : count + 1]
        if len(untimed := np.flatnonzero(times == NO_TIME)):
            times[untimed] = batch.stamps()[offsets[untimed]]
        is_used = np.bincount(ids := ids[: starts[-1]]) > 0
        return Readings(
            series=list(map(store.series.__getitem__, sources.tolist())),
            times=times,
            offsets=offsets,
            starts=starts,
            channel_ids=(np.cumsum(is_used, dtype=np.int32) - 1)[ids],
            values=values[: starts[-1]],
            channels=[store.channels[place] for place in np.flatnonzero(is_used).tolist()],
        )


def _room(cells: int) -> tuple[Integers, NDArray[np.float64]]:
    return np.empty(cells, np.int64), np.empty(cells)


@kernel(_nrt=False)
def _fill(
    chosen: Any,
    firsts: Any,
    holes: Any,
    times: Any,
    stamps: Any,
    templates: Any,
    readings: Any,
    cells: Any,
    constants: Any,
    rows: Any,
    ids: Any,
    values: Any,
) -> int:
    """`rows` gets each reading's place in the store, time, message and first cell. Returns their count."""
    count = size = rows[3, 0] = 0
    for message in range(len(chosen)):
        template, first = chosen[message], firsts[message]
        if template >= 0 and templates[template, 3] and stamps[message] != NO_TIME:
            for hole in range(first, firsts[message + 1]):
                if holes[hole]["role"] == h.TIME and abs(times[hole] - stamps[message]) >= DAY:
                    template = chosen[message] = NONE
        if template < 0:
            continue
        for reading in range(templates[template, 0], templates[template, 0] + templates[template, 1]):
            for cell in range(readings[reading, 1], readings[reading, 1] + readings[reading, 2]):
                ids[size], hole = cells[cell, 0], cells[cell, 1]
                values[size], size = constants[cell] if hole < 0 else holes[first + hole]["number"], size + 1
            time = NO_TIME if readings[reading, 0] < 0 else times[first + readings[reading, 0]]
            rows[0, count], rows[1, count], rows[2, count], rows[3, count + 1] = reading, time, message, size
            count += 1
    return count


def compile_templates() -> None:
    """Block until Numba has compiled or loaded the kernels."""
    rules = Rules(ReadingSettings())
    reader = TemplateReader(rules, lambda *_: ([], Rows(rules)))
    reader.read([b""], [b"[0.12345678901234567]"], lambda: np.zeros(1, np.int64))
