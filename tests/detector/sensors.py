"""Sensors with a routine. Readings are five minutes apart, from a Monday at midnight UTC."""

import numpy as np

from streamcpd import detect

DAY = 288
MONDAY = np.datetime64("2026-01-05T00:00", "s")


def times(slots):
    return MONDAY + 300 * np.asarray(slots)


def timed(x, slots=None, **settings):
    return detect(x, times=times(np.arange(len(x)) if slots is None else slots), **settings)


def noisy(rng, x, sd=0.3):
    return x + rng.normal(0, sd, len(x))


def machine(rng, cycles, on=30, off=70, speeds=(12.0,)):
    """Off at 1, and on at one of its speeds, for lengths that vary by a fifth."""
    lengths = (np.tile([off, on], cycles) * rng.uniform(0.8, 1.2, 2 * cycles)).astype(int)
    return np.repeat(np.column_stack([np.ones(cycles), rng.choice(speeds, cycles)]).ravel(), lengths)


def office(slots):
    day, slot = divmod(slots, DAY)
    return 15.0 + 8 * ((slot >= 90) & (slot < 210) & (day % 7 < 5))


def solar(rng, days):
    """Exactly zero at night, and dimmed by each day's clouds."""
    sun = np.maximum(-np.cos(2 * np.pi * np.arange(days * DAY) / DAY), 0)
    return sun * np.repeat(rng.uniform(400, 1000, days), DAY) * rng.uniform(0.9, 1, len(sun))


def share(check, runs=10):
    """Of runs with different seeds in which `check(rng)` holds."""
    return np.mean([bool(check(np.random.default_rng(seed))) for seed in range(runs)])


def after(alarms, index):
    return [alarm for alarm in alarms if alarm.index >= index]
