"""A search for detector settings that moves from the given ones only on evidence.

1. Settings are tried one at a time on the first part of each series: for all series together, then for
   each that still errs. What the user has set stays as it is.
2. A value must remove more errors than chance would, and still find nine in ten of the changes that were
   found before. Of values that do about as well, the mildest wins.
3. The search never sees the held-out part, so the figures reported on it flatter nothing.
"""

import dataclasses
import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.evaluation.cycles import likely_periods
from streamcpd.evaluation.labels import Labelled
from streamcpd.evaluation.scores import Margins
from streamcpd.evaluation.trials import Case, Result, pooled
from streamcpd.limits import MAX_CROSS_CHANNELS
from streamcpd.settings.detector import DetectorSettings

HELD_OUT = 0.3
MIN_READINGS = 500
LEAST_GAIN = 4  # errors; what `_is_evidence` asks for when nothing gets worse
FEW_CHANGES = 3  # with fewer labelled changes found, planted steps must vouch for sensitivity
ALIKE = 4  # one min_change suits spreads within this ratio

log = logging.getLogger("streamcpd")


@dataclass
class Tuning:
    detector: DetectorSettings
    by_series: dict[str, DetectorSettings]
    before: Result  # on the held-out part, as are the next two
    after: Result
    seconds: float  # summed over the series; 0 without times
    notes: list[str]


def tune(labelled: Labelled, start: DetectorSettings, margins: Margins) -> Tuning:
    history, changes = labelled
    cases, held_out = [], []
    for series, known in zip(history, changes or [[]] * len(history), strict=True):
        if len(series) >= MIN_READINGS and series.channels:
            split = round(len(series) * (1 - HELD_OUT))
            cases.append(Case(series.head(split), [at for at in known if at < split], margins))
            held_out.append(Case(series, known, margins, split))
    if not cases:
        raise InputError(
            f"Too little history to tune on: a series needs {MIN_READINGS} readings, and the longest has "
            f"{max(map(len, history), default=0):,}. Use the defaults until there is more."
        )

    log.info("Trying settings on %s readings.", f"{sum(len(case.series) for case in cases):,}")
    together = _Search(cases, start, start)
    common = together.best()
    chosen = [_Search([case], start, common).best() for case in cases] if len(history) > 1 else [common]
    by_series = {case.series.name: own for case, own in zip(cases, chosen, strict=True) if own != common}
    fitted, after = (pooled(map(Case.trial, part, chosen)) for part in (cases, held_out))
    before = pooled(case.trial(start) for case in held_out)
    seconds = sum(
        whole.series.seconds() - case.series.seconds() for whole, case in zip(held_out, cases, strict=True)
    )

    notes = []
    if len(cases) < len(history):
        notes.append(f"Left out {len(history) - len(cases):,} series with under {MIN_READINGS} readings.")
    if changes is None:
        notes.append("With no labels, the history counts as normal running and each alarm in it as false.")
        if fitted.real.false_alarms - together.allowed >= LEAST_GAIN:
            notes.append(
                "Alarms remain that no setting silenced without missing plain steps. They may be "
                "real changes: look at them with `streamcpd detect`, and tune again with --labels."
            )
    elif before.real.changes < 5:
        notes.append(f"Few labelled changes are held out ({before.real.changes}), so the figures are rough.")
    if after.real.errors > before.real.errors or together.loses_changes(before, after):
        notes.append(
            "Warning: on the held-out part these settings find fewer changes or make more errors. "
            "Keep your present ones, or tune on a longer history."
        )
    return Tuning(common, by_series, before, after, seconds, notes)


class _Search:
    def __init__(self, cases: list[Case], given: DetectorSettings, start: DetectorSettings) -> None:
        self._cases, self._start = cases, start
        self._free = [
            name for name in given.names() if getattr(given, name) == getattr(DetectorSettings(), name)
        ]
        asked = sum(case.allowance(given.arl) for case in cases)
        self.allowed = math.floor(asked + 2 * math.sqrt(asked))  # false alarms that are no fault
        self._base = self._trial(start)
        self._trusts_labels = self._base.real.found >= FEW_CHANGES

    def best(self) -> DetectorSettings:
        current = self._start
        while sum(self._errors(current)) >= LEAST_GAIN:
            moves = [
                move for name, values in self._options(current) if (move := self._move(current, name, values))
            ]
            if not moves:
                break
            # A cycle that is modelled costs no sensitivity, so it goes before what only mutes.
            current = moves[0] if moves[0].period != current.period else self._mildest(moves)
        return current

    def loses_changes(self, base: Result, result: Result) -> bool:
        if result.real.found < 0.9 * base.real.found:
            return True
        return not self._trusts_labels and result.planted.found < 0.9 * base.planted.found

    def _trial(self, detector: DetectorSettings) -> Result:
        return pooled(case.trial(detector) for case in self._cases)

    def _move(self, current: DetectorSettings, name: str, values: Sequence[Any]) -> DetectorSettings | None:
        if name not in self._free:
            return None
        better = [
            candidate
            for candidate in (dataclasses.replace(current, **{name: value}) for value in values)
            if _is_evidence(self._errors(current), self._errors(candidate))
            and not self.loses_changes(self._base, self._trial(candidate))
        ]
        return self._mildest(better) if better else None

    def _mildest(self, candidates: list[DetectorSettings]) -> DetectorSettings:
        costs = [sum(self._errors(candidate)) for candidate in candidates]
        enough = min(costs) + math.sqrt(min(costs)) / 2
        return next(candidate for candidate, cost in zip(candidates, costs, strict=True) if cost <= enough)

    def _errors(self, detector: DetectorSettings) -> list[int]:
        real, planted = self._trial(detector)
        unproven = 0 if self._trusts_labels else planted.missed
        return [max(real.false_alarms - self.allowed, 0), real.missed, unproven]

    def _options(self, current: DetectorSettings) -> Iterator[tuple[str, Sequence[Any]]]:
        """Each setting with the values to try, the mildest first."""
        cases = self._cases
        if current.period is None:
            proposals = [likely_periods(case.series) for case in cases]
            yield "period", [period for period in proposals[0] if all(period in other for other in proposals)]

        # One min_change holds for every channel, and would deafen those in smaller units.
        spreads = np.concatenate([case.spreads for case in cases])
        if 0 < spreads.max() <= ALIKE * spreads.min():
            multiples = [0.5, 1, 1.5, 2] + [3, 4, 6, 8, 12, 16, 24, 32, 48, 64] * self._trusts_labels
            yield "min_change", [float(f"{multiple * spreads.min():.2g}") for multiple in multiples]

        has_labels = any(case.changes for case in cases)
        yield "report", ["all"] * has_labels
        yield "min_severity", [1.0, 1.5, 2.0] + [3.0, 5.0, 8.0] * self._trusts_labels
        if current.threshold is None and not isinstance(current.arl, timedelta):
            yield "arl", [1e6, 1e7, 1e8, 1e9] + [1e4, 1e3] * has_labels

        # A cool-down hides whatever follows an alarm, so it stays well short of the labelled gaps.
        gaps = [gap for case in cases for gap in np.diff(case.changes)]
        longest = min(gaps, default=200) / 2 if self._trusts_labels else 50
        yield "cooldown", [length for length in (20, 50, 100, 200, 500, 1000) if length <= longest]

        widest = max(len(case.series.channels) for case in cases)
        yield "basis", ["cross"] * (has_labels and 1 < widest <= MAX_CROSS_CHANNELS)


def _is_evidence(before: list[int], after: list[int]) -> bool:
    """A sign test: the errors removed must outnumber those added by two standard deviations."""
    gains = np.subtract(before, after)
    return bool(gains.sum() > 0 and gains.sum() >= 2 * math.sqrt(np.abs(gains).sum()))
