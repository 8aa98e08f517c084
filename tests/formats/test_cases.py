"""Every folder under cases/ gives its expected readings, however its messages are cut up."""

import json

import pytest

from streamcpd.formats.messages import MessageDecoder
from streamcpd.formats.plan.memory import Memory
from streamcpd.formats.values.times import spell_time
from streamcpd.settings.reading import ReadingSettings
from tests.formats.case_folders import FOLDERS, OF_MESSAGES, records_in
from tests.formats.helpers import plain, read_file


def spelt(readings):
    return [
        " | ".join(
            [series, "no time" if time is None else spell_time(round(time * 1e6))]
            + [f"{name} = {value:.10g}" for name, value in values.items()]
        )
        for series, time, values in readings
    ]


def decoded(records, memory=None):
    result = MessageDecoder(ReadingSettings(), memory).decode(records)
    assert result.refusals == []
    return spelt(plain(result.readings))


def found_in(folder):
    if folder in OF_MESSAGES:
        return decoded(records_in(folder))
    return spelt(read_file(next(folder.glob("input.*"))))


def expected_in(folder):
    return (folder / "expected.txt").read_text("utf-8").splitlines()


def name_of(folder):
    return folder.name


@pytest.mark.parametrize("folder", FOLDERS, ids=name_of)
def test_a_case_gives_its_readings(folder):
    assert found_in(folder) == expected_in(folder)


@pytest.mark.parametrize("folder", OF_MESSAGES, ids=name_of)
def test_another_worker_reads_alike_after_any_message_and_in_a_replay(folder):
    stored, found = {}, []

    def restored():
        memory = Memory()
        for name, data in stored.items():
            memory.restore(name, data)
        return memory

    for record in (records := records_in(folder)):
        found += decoded([record], memory := restored())
        stored |= memory.take_changes()
    assert found == decoded(records, restored()) == expected_in(folder)


@pytest.mark.parametrize("folder", OF_MESSAGES, ids=name_of)
def test_a_dump_of_the_topic_reads_as_the_topic(folder, write):
    lines = [
        {"topic": "t", "partition": 0, "offset": offset, "ts": time, "key": key and key.decode()}
        | {"payload": value.decode(errors="surrogateescape")}
        for key, value, time, offset in records_in(folder)
    ]
    text = "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in lines)
    assert spelt(read_file(write(text.encode(errors="surrogateescape")))) == expected_in(folder)
