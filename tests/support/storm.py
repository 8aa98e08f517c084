"""A storm, as alarms and as readings: 500 sensors dip together and recover, and two stay down."""

import numpy as np

from streamcpd.kafka.alarms.incidents.fault import rfc3339
from tests.support.alarms import alarm_message

START = 1_772_442_000
SENSORS = [f"plant-a/line-{n // 50}/pump-{n:03}" for n in range(500)]
BROKEN = [SENSORS[137], SENSORS[402]]
OUTSIDER = "roof/fan-1"


def dip(series, at=0, *, interval=1, delay=3, severity=5.0, **channel):
    """The alarm for a change that began `at` seconds after START. Keywords replace its channel's fields."""
    index = 1_000_000 + int(at / interval)
    alarm = alarm_message(series, index + delay, **{"level_before": 4.0, "level_after": 3.0} | channel)
    times = {"change_time": rfc3339(START + at), "time": rfc3339(START + at + delay * interval)}
    news = {
        "severity": severity,
        "resolves": None,
        "resolves_index": None,
        "group": "streamcpd",
        "muted": None,
    }
    return alarm | times | news | {"change_index": index}


def recovery(earlier, at, **more):
    channel = earlier["channels"][0]
    levels = {"level_before": channel["level_after"], "level_after": channel["level_before"]}
    alarm = dip(earlier["series"], at, name=channel["name"], **levels | more)
    return alarm | {"resolves": earlier["id"], "resolves_index": earlier["index"], "group": earlier["group"]}


def storm_alarms():
    """The dips, and the recoveries two minutes later."""
    dips = [dip(series, n % 3, severity=3 + n % 50 / 10) for n, series in enumerate(SENSORS)]
    return dips, [recovery(each, 120) for each in dips if each["series"] not in BROKEN]


def storm_readings(before=150, length=40, after=30):
    """Rounds of messages, ten seconds apart. OUTSIDER takes no part, and changes near the end."""
    rounds = before + length + after
    values = np.random.default_rng(0).normal(50, 0.2, (rounds, len(SENSORS) + 1))
    values[before : before + length, :-1] -= 4
    values[before + length :, [SENSORS.index(each) for each in BROKEN]] -= 4
    values[-8:, -1] += 4
    return [
        [
            (name, {"time": START + 10 * n, "pressure": x})
            for name, x in zip([*SENSORS, OUTSIDER], row, strict=True)
        ]
        for n, row in enumerate(values.round(3).tolist())
    ]


def named_in(text):
    return [name for name in [*SENSORS, OUTSIDER] if name in text]
