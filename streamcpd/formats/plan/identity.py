"""Whose reading it is: a series' name from the key and the identifying fields.

Each reading has a short name, which is the key or else its best field, and a full one with all that
identifies it. `Memory` keeps to the short name while only one full name has been seen under it. So
names stay plain, and two sensors that a field tells apart never share a series.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from streamcpd.formats.plan import identifying as known
from streamcpd.formats.plan.drafts import MARK, draft_series
from streamcpd.formats.plan.field_names import MAY_BE_THE_VALUE, Meaning, Role, best_of, squeeze
from streamcpd.formats.plan.identifying import Tells
from streamcpd.formats.plan.patterns import Patterns, find
from streamcpd.formats.plan.series_names import DEFAULT_SERIES, checked, fitted, value_name
from streamcpd.formats.refusals import Refused, quoted
from streamcpd.formats.values.numbers import to_number

THE_KEY = "the key"
KEY_TOKEN = "@key"
MOST_SMALL_ID = 64  # above this, a number under a bare name such as `sensor` is taken for a reading
MOST_KNOWN_KEYS = 200_000

_UNITS = ("unit", "units", "uom")
_SURE = (Tells.HOST, Tells.DEVICE, Tells.SENSOR)


class Name(NamedTuple):
    series: str  # a draft
    by: tuple[str, ...]  # the fields that it is made of
    metric: str = ""  # what the value measures
    names_channel: bool = False  # the metric does, as it is no part of the series' name
    is_as_released: bool = True


class Guess:
    """The rules, for one set of fields. `fields` are those whose values `name` needs."""

    def __init__(
        self,
        meanings: Mapping[str, Meaning],
        channels: Collection[str],
        namers: Sequence[str] = (),
        *,
        is_row: bool = False,
        is_file: bool = False,
        as_released: bool = False,
    ) -> None:
        """`namers` are known to name the sensor. With `is_row`, a key that is a number names only a row."""
        self._is_row, self._is_file, self._as_released = is_row, is_file, as_released
        free = {name: meaning for name, meaning in meanings.items() if name not in channels}
        best = tuple(filter(None, (best_of(free, Role.DEVICE), best_of(free, Role.SENSOR))))
        self.best = best or tuple(filter(None, [best_of(free, Role.NAME)]))
        has_value = sum(name.strip().casefold() in ("value", "_value") for name in channels) == 1
        self.joined_metric = best_of(free, Role.METRIC) if has_value else None  # of a keyless series' name
        self.metrics = tuple(filter(None, [self.joined_metric]))
        self._tells: dict[str, Tells] = {}
        if not as_released:
            self.metrics = self.metrics or metrics_in(meanings.keys() - set(namers), channels)
            kinds = {name: Tells.SENSOR if name in namers else known.tells(name.strip()) for name in meanings}
            kinds |= {name: Tells.PART for name in free if not kinds[name] and known.metric_rank(name) == 0}
            if measured_in(channels) and not self.metrics:  # then only its unit says what a value is
                kinds |= {name: Tells.PART for name in free.keys() | channels if squeeze(name) in _UNITS}
            if len(self.best) == 1 and squeeze(self.best[0]) != "station" and "snr" in map(squeeze, meanings):
                kinds |= {name: Tells.GATEWAY for name in free if squeeze(name) == "station"}  # that heard it
            ranked = sorted((kind, name) for name, kind in kinds.items() if kind and name not in self.metrics)
            self._tells = {name: kind for kind, name in ranked}
        self._namers = tuple(namers)
        if len(self.best) == 1 and self.best[0] in namers and len(namers) > 1:
            self.best = self._namers
        self._ids = {name for name in self._tells if name in namers or known.is_spelt_as_id(name)}
        self._ids.update(known.addresses_in(meanings))
        self.fields = tuple(dict.fromkeys([*self.best, *self.metrics, *self._tells]))
        # Only text counts in these, so a column of numbers need not be looked at.
        self.text_fields = frozenset(self._tells.keys() - self._ids - {*self.best, *self.metrics})
        self.vague_ids = frozenset(
            name for name, kind in self._tells.items() if kind in (Tells.BARE_ID, Tells.SOME_ID)
        )
        self.uses_key = True
        self._ordinary: set[str] = set()

    def name(self, key: str | None, values: Sequence[Any]) -> Name:
        cells = dict(zip(self.fields, values, strict=True))
        told = {name: text for name in self._tells if (text := self._text(name, cells[name]))}
        metric = metric_of(self.metrics, cells, key, bool(self.joined_metric))
        if key is None or self._is_of_no_sensor(key, told):
            name = self._without_key(cells, told, metric)
            return name._replace(is_as_released=name.is_as_released and key is None)
        if known.is_gateway_key(key) and not self._as_released:
            behind = self._behind_gateway(key, told, metric)
            if behind:
                return behind
        told = {name: text for name, text in self._needed(told, key).items() if self._lasts(name, text)}
        series = key + MARK + _joined(key, told.values()) if told else key
        by = (THE_KEY, *(name for name, text in told.items() if text != key))
        return Name(series, by, metric, True, not metric or bool(self.joined_metric))

    def needs_no_key(self, values: Sequence[Any]) -> bool:
        """Whether a random key would be passed over."""
        cells = zip(self.fields, values, strict=True)
        told = {
            name: text for name, cell in cells if name in self._tells and (text := self._text(name, cell))
        }
        return bool(self._own_ids(told))

    def are_ordinary(self, keys: Collection[str]) -> bool:
        """Whether each of these keys is known to name a sensor or device, whatever the fields say."""
        if not self._ordinary.issuperset(keys):
            if len(self._ordinary) > MOST_KNOWN_KEYS:
                self._ordinary.clear()
            for key in set(keys) - self._ordinary:
                if known.is_random(key) or known.is_row_key(key) or known.is_gateway_key(key):
                    return False
                self._ordinary.add(key)
        return True

    def _text(self, name: str, value: Any) -> str:
        """What the value says about the sensor; nothing where it is more likely a reading."""
        text, kind = value_name(value), self._tells[name]
        number = to_number(value) if text else None
        if (
            number is not None
            and name not in self._namers
            and not (kind is Tells.LABEL and type(value) is str)
        ):
            if name not in self._ids or number % 1 or kind is Tells.NAME:
                return ""
            if kind is Tells.PART and not known.addresses_in([name, "value"]):
                return ""
            if squeeze(name) in MAY_BE_THE_VALUE and not 0 <= number <= MOST_SMALL_ID:
                return ""
        elif text in ("true", "false") or (
            kind is Tells.PLACE and "," in text and not text.strip("-+., 0123456789")
        ):
            return ""
        is_passing = kind in (Tells.SOME_ID, Tells.BARE_ID, Tells.NAME) and known.is_random(text)
        return text if known.is_steady(name, text) and not is_passing else ""

    def _lasts(self, name: str, text: str) -> bool:
        """An id of no known thing is too often the message's, unless it is spelt as a name."""
        return name not in self.vague_ids or known.is_a_name(text)

    def _own_ids(self, told: Mapping[str, str]) -> list[str]:
        kinds = (*_SURE, Tells.NAME, Tells.SOME_ID)
        return [
            t for name, t in told.items() if self._tells[name] in kinds and not known.is_kind_of_sensor(t)
        ]

    def _is_of_no_sensor(self, key: str, told: Mapping[str, str]) -> bool:
        if self._as_released:
            return False
        if known.is_random(key):
            return self._is_row or bool(self._own_ids(told))
        if not known.is_row_key(key):
            return False
        ids = self._own_ids(told)
        has_device = any(self._tells[name] is Tells.DEVICE for name in told)
        return self._is_row or (key not in ids and (has_device or not all(map(known.is_local, ids))))

    def _needed(self, told: Mapping[str, str], key: str | None) -> dict[str, str]:
        """Without what may change under one sensor: how it is heard, and its place if its id is enough."""
        ids = [text for name, text in told.items() if self._tells[name] in (Tells.DEVICE, Tells.SENSOR)]
        needless = set()
        if any(map(known.is_worldwide, ids)):
            needless |= {Tells.PLACE, Tells.GATEWAY, Tells.HOST, Tells.NAME}
        if not all(map(known.is_local, ids)) or (key and not ids):
            needless |= {Tells.GATEWAY, Tells.HOST} if key in ids else {Tells.GATEWAY}
        return {name: text for name, text in told.items() if self._tells[name] not in needless}

    def _behind_gateway(self, key: str, told: Mapping[str, str], metric: str) -> Name | None:
        told = {name: text for name, text in told.items() if text != key}
        by = self._fallback(
            {n: t for n, t in told.items() if self._tells[n] is not Tells.BARE_ID or t[-1].isalpha()}
        )
        if not by:
            return None
        short = checked("/".join(told[name] for name in by))
        rest = {n: t for n, t in self._needed(told, None).items() if n not in by and self._lasts(n, t)}
        full = _joined(short, rest.values())
        if any(known.is_worldwide(told[name]) for name in by):
            return Name(draft_series(short, full), (*by, *rest), metric, True, False)
        if all(known.is_local(told[name]) for name in by):
            short = fitted(f"{key}/{short}")
        return Name(short + MARK + fitted(f"{key}/{full}"), (*by, *rest), metric, True, False)

    def _without_key(self, cells: Mapping[str, Any], told: Mapping[str, str], metric: str) -> Name:
        best = [name for name in self.best if name not in self.metrics or len(self.best) > 1]
        by = [name for name in best if value_name(cells[name])]
        as_released = len(best) == len(self.best)
        if len(by) == 1 and self._tells.get(by[0]) is Tells.BARE_ID and by[0] not in self._namers:
            others = self._fallback({name: text for name, text in told.items() if name != by[0]})
            is_better = others and self._tells[others[0]] not in (Tells.PLACE, Tells.PART, Tells.GATEWAY)
            if others and (is_better or by[0] not in told):
                by, as_released = others, False
        elif not by and not self._is_file and (others := self._fallback(told)):
            by, as_released = others, False
        parts = [value_name(cells[name]) for name in by]
        guessed = self._fallback(told) if not by else ()  # in a file, whose one series stays `default`
        rest = {
            name: text
            for name, text in self._needed(told, None).items()
            if name not in by and (self._lasts(name, text) or name in guessed)
        }
        if self.joined_metric:
            metric = value_name(cells[self.joined_metric])
        in_series = bool(metric) and bool(self.joined_metric or not (by or rest))
        ending = [metric] * in_series
        short = checked("/".join([*parts, *ending])) or DEFAULT_SERIES
        full = _joined("/".join(parts), [*rest.values(), *ending]) or DEFAULT_SERIES
        as_released &= not metric or bool(self.joined_metric) or (in_series and self.metrics == self.best)
        return Name(
            draft_series(short, full),
            (*by, *rest, *self.metrics * in_series),
            metric,
            not in_series,
            as_released,
        )

    def _fallback(self, told: Mapping[str, str]) -> list[str]:
        for kinds in (
            _SURE,
            [Tells.NAME],
            [Tells.SOME_ID],
            [Tells.BARE_ID],
            [Tells.LABEL, Tells.PLACE, Tells.PART],
        ):
            if names := [name for name in told if self._tells[name] in kinds]:
                return names
        return [name for name in told if self._tells[name] is Tells.GATEWAY]


class Chosen:
    """What the setting series_field says, for one set of fields."""

    text_fields = vague_ids = frozenset[str]()

    def __init__(self, wanted: Sequence[str], names: Collection[str], metrics: Sequence[str]) -> None:
        self._parts = [(each, *parts_for(each, names)) for each in wanted]
        self.chosen = tuple(name for _, found, _ in self._parts for name in found if name != KEY_TOKEN)
        self.metrics = () if set(metrics) & set(self.chosen) else tuple(metrics)
        self.fields = (*self.chosen, *self.metrics)
        self.uses_key = not wanted or any(KEY_TOKEN in found for _, found, _ in self._parts)

    def name(self, key: str | None, values: Sequence[Any]) -> Name:
        cells = dict(zip(self.fields, values, strict=True)) | {KEY_TOKEN: key}
        parts: list[str] = []
        by: list[str] = []
        for wanted, found, is_optional in self._parts:
            texts = {name: text for name in found if (text := value_name(cells[name]))}
            if not texts and not is_optional:
                what = "The key" if found == [KEY_TOKEN] else f"The field {quoted(wanted)}"
                raise Refused(
                    "no_series",
                    f"{what}, which series_field names, is missing or empty. A ? after it makes it optional.",
                )
            parts += texts.values()
            by += [THE_KEY if name == KEY_TOKEN else name for name in texts]
        if not self._parts and key:
            parts, by = [key], [THE_KEY]
        metric = metric_of(self.metrics, cells, key, False)
        return Name(checked("/".join(parts)) or DEFAULT_SERIES, tuple(by), metric, True, not metric)


def parts_for(wanted: str, names: Collection[str]) -> tuple[list[str], bool]:
    """The fields that one item of series_field means, and whether they may be missing."""
    if name := find(wanted, names):
        return [name], False
    bare, is_optional = wanted.removesuffix("?"), wanted.endswith("?")
    if name := find(bare, names):
        return [name], is_optional
    if bare.casefold() in ("key", KEY_TOKEN):
        return [KEY_TOKEN], is_optional
    return sorted(filter(Patterns([bare]).covers, names)) if "*" in bare else [], is_optional


def measured_in(channels: Collection[str]) -> list[str]:
    """The channels whose names do not say what they measure: `value` first, then `min` and the like."""
    values = sorted(filter(known.is_value, channels))
    return values + sorted(name for name in channels if squeeze(name) in known.STATISTICS)


def metrics_in(names: Collection[str], channels: Collection[str]) -> tuple[str, ...]:
    """The fields that say what a bare value measures."""
    ranks = {name: known.metric_rank(name.strip()) for name in names} if measured_in(channels) else {}
    sure = sorted(name for name, rank in ranks.items() if rank == 0)
    return tuple(sure or sorted(name for name, rank in ranks.items() if rank == 1))


def metric_of(fields: Sequence[str], cells: Mapping[str, Any], key: str | None, is_sure: bool) -> str:
    if is_sure:
        return value_name(cells[fields[0]])
    texts = []
    for name in fields:
        text, number = value_name(cells[name]), to_number(cells[name])
        is_id = number is None or (number % 1 == 0 and number >= 0 and known.is_spelt_as_id(name))
        if is_id and text != key and known.names_a_metric(text) and not known.is_random(text):
            texts.append(text)
    return "/".join(texts)


def _joined(start: str, texts: Collection[str]) -> str:
    parts = start.split("/")
    more = [text for text in texts if text != start and (text not in parts or known.is_local(text))]
    return fitted("/".join(filter(None, [start, *more])))
