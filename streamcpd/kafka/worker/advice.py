"""What the settings amount to for the series that a worker has: false alarms, and rules that do nothing."""

import math
import time
from collections import Counter
from collections.abc import Sequence

from streamcpd.engine.engine import Engine
from streamcpd.kafka.worker.report import Report
from streamcpd.settings.load import Settings

FIRST_PAUSE, LONGEST_PAUSE = 0.5, 60.0  # between looks; it doubles, as each visits every series
NOTABLE_FACTOR = 2


class Advice:
    """Lasts as long as the settings do."""

    def __init__(self, settings: Settings, report: Report) -> None:
        self._settings, self._report = settings, report
        self._next_look, self._pause = 0.0, FIRST_PAUSE
        self._patient_until = time.monotonic() + LONGEST_PAUSE
        self._told_of = 0  # series
        self._has_judged_rules = False

    def look(self, engines: Sequence[Engine], share: float, is_caught_up: bool) -> None:
        """Call it often. `share` is that of the group's partitions which these engines watch."""
        series = sum(map(len, engines))
        if not series or time.monotonic() < self._next_look:
            return
        if not is_caught_up and time.monotonic() < self._patient_until:  # more series are yet to show
            return
        self._next_look, self._pause = time.monotonic() + self._pause, min(2 * self._pause, LONGEST_PAUSE)
        # By the end of a warm-up the series' rates are known, and most sensors have sent something.
        if 2 * sum(engine.series_by_state()["warming_up"] for engine in engines) > series:
            return
        if not self._told_of / NOTABLE_FACTOR < series < self._told_of * NOTABLE_FACTOR:
            self._tell_false_alarms(series, sum(engine.false_alarms_a_day() for engine in engines), share)
        if is_caught_up and not self._has_judged_rules:
            self._has_judged_rules = True
            self._judge_rules(engines, series, share)

    def _tell_false_alarms(self, series: int, a_day: float, share: float) -> None:
        if not a_day:  # no series has a rate, or threshold stands in for arl
            return
        self._told_of, whole = series, round(series / share)
        others = f" The group has about {whole:,}." if share < 1 else ""
        text = (
            f"At their present rates, arl allows this worker's {series:,} series about {_rounded(a_day)} "
            f"false alarms a day.{others} For about one a day in all, set arl to {whole}d."
        )
        self._report.info("false_alarms", text)

    def _judge_rules(self, engines: Sequence[Engine], series: int, share: float) -> None:
        served = sum((engine.series_by_rule() for engine in engines), Counter[int]())
        for place, rule in enumerate(self._settings.rules):
            if not served[place]:
                others = " Other workers may have some." if share < 1 else ""
                text = (
                    f"Rule {place + 1} (topic {rule.topic}, series {rule.series}) applies to none of this "
                    f"worker's {series:,} series.{others} Check its patterns, and that no earlier rule takes "
                    "its series."
                )
                self._report.warning("rule_unused", text)


def _rounded(number: float) -> str:
    """To two digits, with no exponent."""
    decimals = 1 - math.floor(math.log10(number))
    return f"{round(number, decimals):,.{max(decimals, 0)}f}"
