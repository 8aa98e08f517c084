"""Settings of the detector. Rules can vary them by topic or series."""

from dataclasses import dataclass
from datetime import timedelta

from streamcpd.settings.fields import (
    Section,
    amount_or_percentage,
    choice,
    number,
    readings_or_duration,
    setting,
)


@dataclass(frozen=True, kw_only=True)
class DetectorSettings(Section):
    arl: float | timedelta = setting(
        100_000,
        readings_or_duration(100, 1e9),
        "N|TIME",
        "Readings of one series between false alarms, on average; or a time, such as 30d.",
    )
    report: str = setting(
        "unusual", choice("unusual", "all"), "unusual|all", "With all, report a series' routine changes too."
    )
    min_severity: float = setting(0, number(0, 1e6), "X", "Least severity worth an alarm.")
    min_change: float | str = setting(
        0,
        amount_or_percentage,
        "X|X%",
        "Smallest change worth an alarm, in the sensor's units or as a percentage of its level.",
    )
    direction: str = setting("both", choice("both", "up", "down"), "both|up|down", "Which changes to report.")
    period: float | timedelta | None = setting(
        None, readings_or_duration(2, 1e9), "N|TIME", "Length of a known cycle, in readings or as a time."
    )
    cooldown: float | timedelta = setting(
        0, readings_or_duration(0, 1e9), "N|TIME", "Readings, or time, after an alarm with no further alarm."
    )
    basis: str = setting(
        "diagonal",
        choice("diagonal", "cross"),
        "diagonal|cross",
        "With cross, also watch the correlation of each pair of channels.",
    )
    threshold: float | None = setting(
        None, number(0), "X", "Expert: a raw threshold for S_t, in place of arl."
    )
    alpha: float | None = setting(None, number(1e-12, 0.5), "X", "Expert: the paper's switching rate α.")
    lam: float | None = setting(None, number(1e-3, 1e3), "X", "Expert: the paper's prior precision λ.")
    eta: float | None = setting(None, number(1e-3, 10), "X", "Expert: the paper's learning rate η.")
    gamma: float | None = setting(None, number(0, 1e3), "X", "Expert: the paper's regularisation γ.")
