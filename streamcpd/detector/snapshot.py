"""The state of one series as bytes. Version 2, little-endian:

    magic "SCPD", version (u16)
    channels (u16), pairs (u16), period in readings or minus microseconds (f64), note length (u32)
    note
    the saved fields of the series
    each channel: is a counter (u8), name length (u32), name in UTF-8, saved fields, season
    each pair: the positions of its two channels (2 u16), saved fields
    CRC-32 of all before it (u32)

A season is there only if the period is not 0. The note is the caller's. Every version keeps the magic,
the version and the checksum where they are. Version 1 has the same parts with other saved fields.
"""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from streamcpd.detector import version_1
from streamcpd.detector.bank import Bank
from streamcpd.detector.layout import CHANNEL, SAVED_CHANNEL, SAVED_SERIES, SEASON_BINS, SERIES
from streamcpd.errors import StateError
from streamcpd.limits import MAX_CHANNELS, MAX_CROSS_CHANNELS

MAGIC = b"SCPD"
VERSION = 2

_HEADER = struct.Struct("<4sHHHdI")
_NAME = struct.Struct("<?I")
_PAIR = struct.Struct("<HH")
_CHECKSUM_SIZE = 4
_SEASON_SIZE = 4 * SEASON_BINS

SERIES_BYTES = _HEADER.size + SAVED_SERIES.itemsize + _CHECKSUM_SIZE
CHANNEL_BYTES = _NAME.size + SAVED_CHANNEL.itemsize


def save(bank: Bank, row: int, note: bytes = b"") -> bytes:
    slots, pairs, period = list(bank.slots(row)), list(bank.slots(row, pairs=True)), _period(bank, row)
    parts: list[bytes | memoryview] = [
        _HEADER.pack(MAGIC, VERSION, len(slots), len(pairs), period, len(note)),
        note,
        _series(bank, row),
    ]
    for slot in slots:
        name, is_counter = bank.names.channel(bank.channels["name"].item(slot))
        encoded = name.encode(errors="surrogatepass")
        parts += _NAME.pack(is_counter, len(encoded)), encoded, _channel(bank, slot)
        if period:
            parts.append(bank.seasons[slot].tobytes())
    for slot in pairs:
        sides = (slots.index(bank.channels[side].item(slot)) for side in ("left", "right"))
        parts += _PAIR.pack(*sides), _channel(bank, slot)
    body = b"".join(parts)
    return body + zlib.crc32(body).to_bytes(_CHECKSUM_SIZE, "little")


def note_of(data: bytes) -> bytes:
    return _Reader(data).note


def parts(data: bytes) -> tuple[bytes, list[tuple[str, bytes]]]:
    """The saved fields of the series, and of each channel with its name, in the present version."""
    reader = _Reader(data)
    with damage_reported():
        series = reader.series()
        channels = [reader.named_channel() for _ in range(reader.channels)]
    return series, [(name, saved) for (name, _), saved, _ in channels]


def load(bank: Bank, row: int, data: bytes) -> None:
    """Fill a fresh row. Channels that were learned under another period start anew."""
    reader = _Reader(data)
    same_period = reader.period == _period(bank, row)
    with damage_reported():
        _series(bank, row)[:] = reader.series()
        slots = bank.link(row, reader.channels)
        for slot in slots:
            name, saved, season = reader.named_channel()
            bank.channels["name"][slot] = bank.names.id(name)
            if same_period:
                _channel(bank, slot)[:] = saved
                bank.seasons[slot, : len(season) // 4] = np.frombuffer(season, np.float32)
        keeps_pairs = same_period and bank.profiles["cross"][bank.series["profile"][row]]
        pair_slots = bank.link(row, reader.pairs, pairs=True) if keeps_pairs and reader.pairs else []
        for pair in range(reader.pairs):
            left, right = (slots[side] for side in _PAIR.unpack(reader.take(_PAIR.size)))
            saved = reader.channel()
            if pair_slots:
                slot = pair_slots[pair]
                bank.channels["left"][slot], bank.channels["right"][slot] = left, right
                _channel(bank, slot)[:] = saved
        if reader.position != len(data) - _CHECKSUM_SIZE:
            raise ValueError("its length does not fit its header")


@contextmanager
def damage_reported() -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, struct.error) as error:
        raise StateError(f"The saved state is damaged: {error}.") from None


class _Reader:
    def __init__(self, data: bytes) -> None:
        if len(data) < _HEADER.size + _CHECKSUM_SIZE or data[: len(MAGIC)] != MAGIC:
            raise StateError("These bytes are not a state that streamcpd saved.")
        if zlib.crc32(data[:-_CHECKSUM_SIZE]) != int.from_bytes(data[-_CHECKSUM_SIZE:], "little"):
            raise StateError("The saved state is damaged: its checksum does not match.")
        _, self.version, self.channels, self.pairs, self.period, note_length = _HEADER.unpack_from(data)
        if not 1 <= self.version <= VERSION:
            raise StateError(
                f"The saved state has version {self.version} and this streamcpd reads up to {VERSION}: "
                "a newer release wrote it. Upgrade streamcpd."
            )
        if self.channels > MAX_CHANNELS or self.pairs > MAX_CROSS_CHANNELS**2:
            raise StateError("The saved state is damaged: it claims more channels than a series can have.")
        self._data, self.position = data, _HEADER.size
        self.note = self.take(note_length)

    def series(self) -> bytes:
        if self.version == 1:
            return version_1.series(self.take(version_1.SERIES.itemsize))
        return self.take(SAVED_SERIES.itemsize)

    def channel(self) -> bytes:
        if self.version == 1:
            return version_1.channel(self.take(version_1.CHANNEL.itemsize))
        return self.take(SAVED_CHANNEL.itemsize)

    def named_channel(self) -> tuple[tuple[str, bool], bytes, bytes]:
        """Its name and whether it is a counter, its saved fields, and the shape of its cycle."""
        is_counter, length = _NAME.unpack(self.take(_NAME.size))
        name = self.take(length).decode(errors="surrogatepass")
        return (name, is_counter), self.channel(), self.take(_SEASON_SIZE if self.period else 0)

    def take(self, size: int) -> bytes:
        self.position += size
        if self.position > len(self._data):
            raise StateError("The saved state is damaged: its length does not fit its header.")
        return self._data[self.position - size : self.position]


def _period(bank: Bank, row: int) -> float:
    profile = bank.series["profile"].item(row)
    period: float = bank.profiles["period"].item(profile)
    return -period if period and bank.profiles["period_timed"].item(profile) else period


def _series(bank: Bank, row: int) -> memoryview:
    return bank.series_bytes[row * SERIES.itemsize :][: SAVED_SERIES.itemsize]


def _channel(bank: Bank, slot: int) -> memoryview:
    return bank.channel_bytes[slot * CHANNEL.itemsize :][: SAVED_CHANNEL.itemsize]
