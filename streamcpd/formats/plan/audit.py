"""Says how a topic is read."""

from collections.abc import Sequence
from typing import NamedTuple

from streamcpd.formats.messages import MessageDecoder, Record
from streamcpd.formats.refusals import listed
from streamcpd.formats.reshaping import Decoded
from streamcpd.settings.reading import ReadingSettings


class Finding(NamedTuple):
    kind: str
    text: str


class Audit:
    def __init__(self, settings: ReadingSettings) -> None:
        self._has_spoken = False

    def look(self, decoder: MessageDecoder, records: Sequence[Record], decoded: Decoded) -> list[Finding]:
        if self._has_spoken or not len(decoded.readings):
            return []
        self._has_spoken = True
        return [Finding("plan", f"Channels: {listed(each.name for each in decoded.readings.channels)}.")]
