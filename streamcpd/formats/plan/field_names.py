"""What a field is, judged by its name alone.

Messages, files and data frames all use these rules, so one row reads alike wherever it comes from.
Letter case, spaces, punctuation and a unit in brackets do not matter: `Sensor ID` is `sensorId`.
"""

import re
from collections.abc import Mapping
from enum import Enum
from functools import lru_cache
from typing import NamedTuple


class Role(Enum):
    CHANNEL = "channel"
    TIME = "time"
    MAYBE_TIME = "time or channel"  # `t` is as often a temperature, so its value decides
    CALENDAR = "part of a date"
    DEVICE = "device"
    SENSOR = "sensor"
    METRIC = "metric"
    NAME = "name"  # names the series only if nothing above does
    ID = "id"
    LABEL = "label"


class Meaning(NamedTuple):
    role: Role
    rank: int = 0  # of several fields with one role, the lowest is taken


def _words(text: str) -> list[str]:
    return text.split()


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _spellings(nouns: str) -> list[str]:
    return [noun + ending for ending in ("id", "name", "") for noun in _words(nouns)]


DATES = _words("date datum fecha")
CLOCKS = _words("time zeit uhrzeit heure hora tijd ora")
CALENDAR = _words("year month day")  # where all three stand, they and the next are no measurements
CALENDAR_PARTS = [*CALENDAR, *_words("hour minute second weekday dayofweek")]
_TIMES = [
    *_words("timestamp ts datetime eventtime zeitstempel horodatage fechahora"),
    *CLOCKS,
    *_words("epoch unix utc stamp tstamp tst lastupdate lastupdated lastchanged lastmodified lastseen"),
    *DATES,
    *_words("timeinseconds timeunixnano phenomenontime resulttime"),
]
_TIME_PREFIXES = _words(
    "event sample measurement reading record source device sensor unix epoch utc gmt local iso log server "
    "gps created creation received ingest ingestion observation collection acquisition start end "
    "publish sent update updated arrival capture report message msg"
)
_TIME_SUFFIXES = _words(
    "s sec secs seconds ms millis milliseconds us micros ns nanos utc gmt local iso unix epoch"
)
# Bare, these name a measurement as often as a machine.
_MACHINES = _words("pump motor engine compressor valve tank inverter robot probe logger server instance")
_NAMED = {
    Role.TIME: [
        *_TIMES,
        *(time + suffix for time in _TIMES for suffix in _TIME_SUFFIXES),
        *(
            prefix + time + suffix
            for suffix in ("", "s", "ms", "us", "ns", "utc")
            for prefix in _TIME_PREFIXES
            for time in ("timestamp", "time", "ts", "date")
        ),
    ],
    Role.MAYBE_TIME: ["t", "dt", "at", "when"],
    Role.DEVICE: [
        *_spellings("device machine asset equipment station host node meter vehicle turbine thing"),
        *_words("deveui devid unitid"),
        *(noun + ending for ending in ("id", "name") for noun in _MACHINES),
    ],
    Role.SENSOR: [*_spellings("series sensor"), *_words("tagid tagname uniqueid itemid entityid")],
    Role.METRIC: _words("field metric metricname measurement variable parameter signal channel tag"),
    Role.NAME: _words("key name serial serialnumber mac topic id"),
    Role.ID: [
        *_words(
            "seq seqno seqnum seqnr sequence sequenceno sequencenumber sn fcnt msgid messageid uuid guid"
        ),
        *_words("index idx row rowid rowno rownum rownumber nr recordno samplenumber partition"),
        *_words("sequencenum messagenumber msgno packetno packetnumber framecounter frameno sampleindex"),
        *_words("record recordnumber sampleno samplenr"),
        *_words("version schemaversion firmware fw timezone tz"),
    ],
    Role.LABEL: _words("label labels class anomaly isanomaly changepoint ischangepoint outlier groundtruth"),
}
_MEANINGS = {
    name: Meaning(role, rank)
    for role, names in _NAMED.items()
    for rank, name in reversed([*enumerate(names)])
}
_SEQUENCES = vocabulary("seq sequence revision xid lsn")
_EVENTS = vocabulary("date enqueued measured observed recorded reported sampled published captured")
_LONGEST_REMEMBERED = 200
_LAST = 10_000  # a rank after every listed name

_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z0-9])(?=[A-Z])")
_PUNCTUATION = re.compile(r"[\W_]+")
_SAVED_INDEX = re.compile(r"|#|No\.|Unnamed: \d+|__index_level_\d+__")  # as pandas, R and people write it
# Alone in a message these are the reading itself, as in {"sensor": 512}.
MAY_BE_THE_VALUE = frozenset(
    _words("sensor meter measurement signal metric variable parameter field channel")
)


def squeeze(name: str) -> str:
    return _known_squeeze(name) if len(name) <= _LONGEST_REMEMBERED else _squeeze(name)


def _squeeze(name: str) -> str:
    return _PUNCTUATION.sub("", _UNIT.sub("", name) or name).casefold()


_known_squeeze = lru_cache(8192)(_squeeze)


def words_in(name: str) -> list[str]:
    return [word.casefold() for word in _WORD_BREAK.split(_UNIT.sub("", name)) if word]


def best_of(meanings: Mapping[str, Meaning], role: Role) -> str | None:
    ranked = [(meaning.rank, name) for name, meaning in meanings.items() if meaning.role is role]
    return min(ranked)[1] if ranked else None


def meaning_of(name: str) -> Meaning:
    """The role of a field. A nested one comes as its dotted path."""
    if _SAVED_INDEX.fullmatch(name):
        return Meaning(Role.ID)
    if known := _MEANINGS.get(squeeze(name)):
        return known
    *parents, leaf = name.split(".")
    if any(squeeze(parent) in ("timestamp", "ts", "stamp", "datetime") for parent in parents):
        return Meaning(Role.TIME, 2 * _LAST)
    if parents and (known := _MEANINGS.get(squeeze(leaf))):
        if squeeze(leaf) in CLOCKS:  # meta.time is one, response.time is not
            return Meaning(Role.MAYBE_TIME, _LAST)
        if known.role is Role.NAME:
            return Meaning(Role.ID)
        if squeeze(leaf) not in MAY_BE_THE_VALUE and squeeze(leaf) != "index":
            return Meaning(known.role, known.rank + _LAST)
    words = words_in(leaf)
    if "timestamp" in words or (len(words) > 1 and words[-1] == "at" and words[-2].endswith("ed")):
        return Meaning(Role.TIME, _LAST)
    if words and words[-1] in ("id", "uuid", "guid", "seq"):
        return Meaning(Role.ID)
    return Meaning(Role.CHANNEL)


def further_meanings(meanings: Mapping[str, Meaning]) -> dict[str, Meaning]:
    """Times and sequence numbers among what `meaning_of` takes for channels, as release 0.1 did."""
    found, maybes = {}, []
    for name in [name for name, meaning in meanings.items() if meaning.role is Role.CHANNEL]:
        words = [word for word in words_in(name.rpartition(".")[2]) if word not in ("utc", "gmt")] or [""]
        last, before = words[-1], "".join(words[-2:-1])
        if last in _SEQUENCES or (before in _SEQUENCES and last in ("number", "num", "no", "nr", "counter")):
            found[name] = Meaning(Role.ID)
        elif last == "time" and before in _EVENTS:
            found[name] = Meaning(Role.TIME, 3 * _LAST)
        elif last in ("ts", "gwts") or name == "origin":
            maybes.append(name)
    if "clock" in meanings and "ns" in meanings:  # Zabbix's seconds and nanoseconds
        found |= {"clock": Meaning(Role.TIME, 3 * _LAST), "ns": Meaning(Role.ID)}
    # Only one field's values are looked at, and several such names are no accident.
    return found | dict.fromkeys(maybes, Meaning(Role.TIME if maybes[1:] else Role.MAYBE_TIME, 3 * _LAST))
