"""A topic as `kcat -J` writes it. Each line is read as the worker would read that record, with no guesses."""

import heapq
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from operator import itemgetter
from typing import Any, NamedTuple

import orjson

from streamcpd.errors import InputError
from streamcpd.formats.files.chunks import locate
from streamcpd.formats.files.spool import Place, Spool
from streamcpd.formats.files.streams import Stream
from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.plan.audit import Audit
from streamcpd.formats.plan.description import layout_of
from streamcpd.formats.plan.findings import Finding
from streamcpd.formats.readings import Refusal
from streamcpd.formats.refusals import MAX_MESSAGE_BYTES, quoted
from streamcpd.formats.reshaping import Decoded
from streamcpd.settings.reading import ReadingSettings

_FIELDS = frozenset(["topic", "partition", "offset", "payload"])
_BLOCK_RECORDS = 2000


class Dumped(NamedTuple):
    key: bytes | None
    value: bytes | None
    timestamp: int | None
    offset: int  # its place in the order of reading


def begins_as_dump(start: bytes) -> bool:
    line = start.removeprefix(b"\xef\xbb\xbf").lstrip().partition(b"\n")[0]
    return _parsed(line) is not None or (line.startswith(b'{"topic":') and b',"tstype":' in line[:400])


class TopicDump:
    def __init__(self, stream: Stream, settings: ReadingSettings, stack: ExitStack) -> None:
        self._decoder, self._audit = MessageDecoder(settings), Audit(settings)
        self._unread: list[Refusal] = []
        self.findings: list[Finding] = []
        blocks = self._lines(stream)
        blocks = self._in_time_order(blocks, Spool(stack)) if stream.size is not None else blocks
        first = next(blocks, [])
        self._blocks = chain([first], blocks)
        self.layout = layout_of(self._decoder.trace([_record(fields, 0) for _, fields in first[:200]]))
        self.layout.format = f"a dump of a topic ({self.layout.format})"

    def __iter__(self) -> Iterator[Decoded]:
        offset = 0
        for block in self._blocks:
            records = [_record(fields, place) for place, (_, fields) in enumerate(block, offset)]
            decoded = self._decoder.decode(records, draft=True)
            self.findings += self._audit.look(self._decoder, records, decoded)
            located = locate(decoded, lambda at, lines=block, first=offset: f"Line {lines[at - first][0]}")  # type: ignore[misc]
            located.refusals[:0] = [refusal._replace(offset=offset) for refusal in self._unread]
            self._unread = []
            offset += len(block)
            yield located

    def _lines(self, stream: Stream) -> Iterator[list[tuple[int, dict[str, Any]]]]:
        count, rest, topic = 0, b"", None
        for data in chain(stream.blocks(), [b"\n"]):
            *lines, rest = (rest + data).split(b"\n")
            if len(rest) > 6 * MAX_MESSAGE_BYTES:  # an escaped byte takes six
                raise InputError(f"Line {count + 1} holds a message of over {MAX_MESSAGE_BYTES >> 20} MiB.")
            block = []
            for number, line in enumerate(lines, count + 1):
                if (fields := _parsed(line.removeprefix(b"\xef\xbb\xbf"))) is not None:
                    block.append((number, fields))
                    if (topic := topic or fields["topic"]) != fields["topic"]:
                        raise InputError(
                            f"Line {number} is of another topic than {quoted(topic)}. Dump each apart."
                        )
                elif line.strip() and not line.startswith(b"% "):  # kcat's own remarks
                    self._unread.append(
                        Refusal(0, "invalid_json", f"Line {number}: Not a record of kcat -J.")
                    )
            count += len(lines)
            if block or self._unread:
                yield block

    def _in_time_order(
        self, blocks: Iterable[list[tuple[int, dict[str, Any]]]], spool: Spool
    ) -> Iterator[list[tuple[int, dict[str, Any]]]]:
        """kcat writes a stretch of one partition and then of another, and a series may be in both."""
        places: dict[str, list[Place]] = defaultdict(list)
        for block in blocks:
            by_partition = defaultdict(list)
            for line in block:
                by_partition[str(line[1]["partition"])].append(line)
            for partition, lines in by_partition.items():
                places[partition].append(spool.put(json.dumps(lines).encode()))

        def timed(own: list[Place]) -> Iterator[tuple[int, tuple[int, dict[str, Any]]]]:
            time = 0
            for place in own:
                lines, times = json.loads(spool.get(place)), {}
                if len(places) > 1:
                    records = [_record(fields, at) for at, (_, fields) in enumerate(lines)]
                    readings = self._decoder.decode(records, draft=True).readings
                    times = dict(zip(readings.offsets.tolist(), readings.times.tolist(), strict=True))
                for at, line in enumerate(lines):
                    yield (time := times.get(at, time)), line

        merged = map(itemgetter(1), heapq.merge(*map(timed, places.values()), key=itemgetter(0)))
        while block := list(islice(merged, _BLOCK_RECORDS)):
            yield block


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        value = orjson.loads(line)
    except orjson.JSONDecodeError:
        try:  # kcat writes a binary message's bytes as they are
            value = json.loads(line.decode(errors="surrogateescape"), strict=False)
        except (ValueError, RecursionError):
            return None
    return value if type(value) is dict and value.keys() >= _FIELDS else None


def _record(fields: dict[str, Any], offset: int) -> Dumped:
    time = fields.get("ts")
    return Dumped(
        _bytes(fields.get("key")), _bytes(fields["payload"]), time if type(time) is int else None, offset
    )


def _bytes(value: Any) -> bytes | None:
    """With -s, kcat has decoded it to JSON already."""
    if value is None:
        return None
    try:
        return (value if type(value) is str else json.dumps(value)).encode(errors="surrogateescape")
    except UnicodeError:
        return str(value).encode(errors="replace")
