"""Blocks that Arrow parses give the readings and the messages that they give row by row."""

import random

import pytest

from streamcpd import InputError
from streamcpd.formats.files import delimited, open_readings, streams
from streamcpd.settings.reading import ReadingSettings
from tests.formats.helpers import NEW_YEAR, plain, stamp
from tests.formats.test_properties import EXAMPLES

TABLES = {  # a delimiter, a header, and a row from its number and a reading
    "long": (",", "time,sensor,value", lambda n, x: [stamp(NEW_YEAR + n, "%FT%TZ"), f"s{n % 3}", x]),
    "wide": (",", "ts,a,b,status", lambda n, x: [NEW_YEAR + n, x, n % 7, "ok"]),
    "whole numbers": ("\t", "ts\trpm", lambda n, x: [f"{NEW_YEAR + n}000000001", n % 7 * 100]),
    "padded": (", ", "when, site, probe, temp", lambda n, x: [stamp(NEW_YEAR + n), n % 2, f"00{n % 3}", x]),
    "narrow": (
        ",",
        "device,metric,value,quality,ts",
        lambda n, x: [f'"d {n % 2}"', ["temp", "rssi", "energy"][n % 3], x, "good", f"{NEW_YEAR + n}.5"],
    ),
    "german": (";", "Zeit;Druck", lambda n, x: [stamp(NEW_YEAR + n, "%d.%m.%Y %T"), x.replace(".", ",")]),
    "numbered columns": (",", "0,1", lambda n, x: [x, x]),
}
CELLS = [
    *[
        "",
        " ",
        "NA",
        "#N/A",
        "nan",
        "-inf",
        "-9999",
        "1e400",
        "+1",
        "1.",
        " 7 ",
        "0x1F",
        "1_0",
        "1,5",
        "1.5",
        "٣",
    ],
    *[
        '"',
        '"a\nb"',
        '"1.5"',
        ' "x"',
        'a"b',
        '"a"b',
        "# c",
        "Total",
        "bad",
        "true",
        "21.5 °C",
        "n" * 1100,
        "5",
    ],
    *["2026-01-01", "2026-01-01T05", "2026-01-01 00:00:00", "2026-01-01T00:00+02", "2026-02-30T00:00:00Z"],
    *["2026-01-01T00:00:00.1234567Z", "2026-01-01T23:59:60Z", "0001-01-01T00:00:00+05:00", "9" * 19, "-5"],
]
SETTINGS = [{}, {}, {"timezone": "Asia/Tokyo"}, {"time_format": "ms"}, {"split_fields": True}]


def varied(name, chance, faults):
    delimiter, header, cells = TABLES[name]
    rows = [list(map(str, cells(n, f"{chance.gauss(20, 1):.2f}"))) for n in range(330)]
    for row in chance.sample(rows[220:], faults):
        if chance.random() < 0.75:
            row[chance.randrange(len(row))] = chance.choice(CELLS)
        else:
            row[:] = chance.choice([[], [header], row[:-1], [*row, "1"], [""] * len(row)])
    return "\n".join([header, *map(delimiter.join, rows)]) + "\n"


def outcome(path, settings):
    found = []
    try:
        with open_readings(path, ReadingSettings.of(settings)) as source:
            for decoded in source.decoded():
                found += zip(decoded.readings.offsets.tolist(), plain(decoded.readings), strict=True)
                found += decoded.refusals + decoded.notices
    except InputError as error:
        found.append(str(error))
    return found


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(streams, "BLOCK", 80)
    monkeypatch.setattr(delimited, "LEAST_FOR_BULK", 0)


@pytest.mark.parametrize("name", TABLES)
def test_varied_tables_read_as_they_do_row_by_row(name, write, monkeypatch):
    for seed in range(EXAMPLES // 8):
        path, settings = (
            write(varied(name, random.Random(f"{name}{seed}"), 6)),
            SETTINGS[seed % len(SETTINGS)],
        )
        found = outcome(path, settings)
        with monkeypatch.context() as patch:
            patch.setattr(delimited, "LEAST_FOR_BULK", 10**9)
            assert found == outcome(path, settings), seed


@pytest.mark.parametrize("name", TABLES)
def test_a_regular_table_is_read_in_bulk_after_its_first_block(name, write, monkeypatch):
    with open_readings(write(varied(name, random.Random(0), 0)), ReadingSettings()) as source:
        monkeypatch.setattr(delimited.RowReader, "blocks", None)
        assert max(batch.offsets[-1] for batch in source) == 329
