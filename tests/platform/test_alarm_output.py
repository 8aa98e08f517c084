import errno
import io
import json

import pytest

from streamcpd import StreamcpdError
from streamcpd.cli.alarm_output import AlarmPrinter
from streamcpd.kafka.alarms.message import describe_alarm
from tests.support.alarms import alarm_message


class Terminal(io.StringIO):
    def isatty(self):
        return True


def printed(stream, *alarms):
    printer = AlarmPrinter(stream=stream)
    for alarm in alarms:
        printer.print(alarm)
    stream.seek(0)
    return stream.read().splitlines()


def test_a_pipe_gets_json_lines():
    alarms = [alarm_message("Kühler\u2028\x9b"), alarm_message("b")]
    assert list(map(json.loads, printed(io.StringIO(), *alarms))) == alarms


def test_a_full_disk_is_named():
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(StreamcpdError, match="Cannot write the alarms: No space"):
        printed(Full(), alarm_message())


def test_a_terminal_gets_one_header_and_cannot_be_driven_by_a_name():
    hostile = alarm_message("\x1b[2J\nfake [bold]", name="\x07\r")
    header, first, second = printed(Terminal(), alarm_message(), hostile)
    assert "SERIES" in header
    assert first.split()[:5] == ["2023-11-14", "22:13:20", "pump-1", "400", "397"]
    assert "\\x1b[2J\\nfake [bold]" in second
    assert "\\x07\\r" in second


@pytest.mark.parametrize(
    ("channel", "words"),
    [
        ({}, "pressure 4 -> 4.5"),
        ({"level_before": 101325.02, "level_after": 101325.31}, "pressure 101325.02 -> 101325.31"),
        ({"level_before": 25000.0, "level_after": 48000.0}, "pressure 25000 -> 48000"),
        ({"kind": "spread", "spread_after": 0.31234}, "pressure spread 0.1 -> 0.3123"),
        ({"kind": "stuck"}, "pressure stuck at 4.5"),
        ({"kind": "correlation"}, "pressure correlation up"),
        ({"level_after": None}, "pressure 4 -> ?"),
    ],
)
def test_a_change_in_words(channel, words):
    assert describe_alarm(alarm_message(**channel)) == words


def test_many_channels_and_none():
    alarm = alarm_message()
    assert describe_alarm(alarm | {"channels": alarm["channels"] * 5}).endswith("4.5; 2 more")
    assert describe_alarm(alarm | {"kind": "silence", "channels": []}) == "stopped sending"
