"""A file as people save it gives the clean file's readings, or a message that names the cause."""

import gzip
import re

import pytest

from streamcpd import InputError
from streamcpd.formats.files import streams
from tests.formats.helpers import NEW_YEAR, cli, detect, read_file, stamp, steps

TIMES = [NEW_YEAR + 3600 * row for row in range(450)]  # past the 12th, which shows the order of dates
VALUES = [(round(a - 20, 3), round(b + 1000, 1)) for a, b in steps(channels=2)]
HEADER = ("time", "Öl °C", "pressure")
EXPECTED = [("default", t, {"Öl °C": a, "pressure": b}) for t, (a, b) in zip(TIMES, VALUES, strict=True)]


def table(delimiter=",", number=str, time=stamp, header=HEADER):
    rows = [(time(t), *map(number, row)) for t, row in zip(TIMES, VALUES, strict=True)]
    return "".join(delimiter.join(row) + "\n" for row in [header, *rows] if row)


def dated(pattern, **more):
    return table(time=lambda t: stamp(t, pattern), **more)


def comma(number):
    return str(number).replace(".", ",")


def grouped(number, marks):
    return f"{number:,}".translate(str.maketrans(",.", marks))


def inserted(text, line, at=200):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:at], line, *lines[at:]])


CLEAN = table()
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "excel's unicode text": table("\t", comma).replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "semicolons": table(";"),
    "decimal commas": table(";", comma),
    "quoted decimal commas": table(",", lambda x: f'"{comma(x)}"'),
    "german thousands": table(";", lambda x: grouped(x, ".,")),
    "french thousands": table(";", lambda x: grouped(x, "\u202f,")),
    "swiss thousands": table(";", lambda x: grouped(x, "’.")),
    "english thousands": table(",", lambda x: f'"{x:,}"'),
    "typographic minus": table(number=lambda x: str(x).replace("-", "−")),
    "full-width digits": table(number=lambda x: str(x).translate({48 + n: 0xFF10 + n for n in range(10)})),
    "exponents": table(";", lambda x: comma(f"{x:.6E}")),
    "units in cells": table(number=lambda x: f"{x} bar"),
    "sep line": "sep=;\n" + table(";", comma),
    "bars": table("|"),
    "padding": table(" ,  "),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "each line quoted whole": re.sub(r".+", r'"\g<0>"', CLEAN),
    "delimiter at each line's end": CLEAN.replace("\n", ",\n"),
    "title": "Pump 7, January 2026\n\n" + CLEAN,
    "padded title": "Export;;\nSerial;1234;\n;;\n" + table(";", comma),
    "units row": inserted(CLEAN, "UTC,°C,hPa\n", 1),
    "comments": "# logger 2.1\n" + inserted(CLEAN, "# restarted\n"),
    "empty rows": "\n" + inserted(CLEAN, "\n,,\n  \n") + ",,\n\n",
    "joined files": inserted(CLEAN, "\ufeff" + ",".join(HEADER) + "\n"),
    "totals": CLEAN + "Total,12.5,461000\n",
    "statistics": CLEAN + "\nMin,-3,1017\nMax,3,1035\n",
    "footer": CLEAN + "End of report\n",
    "spaces and case": table(header=(" TIME STAMP ", " Öl  °C", "pressure ")),
    "unknown name of the time": table(header=("czas", *HEADER[1:])),
    "date and time apart": dated("%d.%m.%Y,%H:%M", header=("Date", "Time", *HEADER[1:])),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "two-digit years": dated("%d.%m.%y %H:%M"),
    "month names": dated("%d-%b-%Y %H:%M:%S"),
    "excel days": table(time=lambda t: f"{t / 86_400 + 25_569:.10f}", header=("Date", *HEADER[1:])),
    "month first, with dots": dated("%m.%d.%Y %H:%M"),
    "seconds under an unknown name": table(time=str, header=("czas", *HEADER[1:])),
    "parts of the date beside it": dated(
        "%F %T,%Y,%m,%d", header=("time", "Year", "Month", "Day", *HEADER[1:])
    ),
    "numpy's header": table(" ", time=str, header=("# time", '"Öl °C"', "pressure")),
    "milliseconds": table(time=lambda t: str(t * 1000)),
}


@pytest.mark.parametrize("variation", SAME)
def test_variation_gives_the_clean_file_s_readings(variation, write):
    assert read_file(write(SAME[variation])) == EXPECTED


@pytest.mark.parametrize("variation", ["utf-16", "crlf", "windows-1252", "month first", "joined files"])
def test_blocks_may_end_anywhere(variation, write, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK", 1001)
    assert read_file(write(SAME[variation])) == EXPECTED


def test_a_german_export_gives_the_clean_file_s_alarms(write):
    clean = detect(write(CLEAN))
    export = "Messwerte\r\n\r\n" + dated("%d.%m.%Y %H:%M", delimiter=";", number=comma).replace("\n", "\r\n")
    assert detect(write(export.encode("cp1252"))) == clean != []


def test_no_header(write):
    found = read_file(write(table(header=())))
    assert [(one.time, *one.values.values()) for one in found] == [
        (t, *row.values()) for _, t, row in EXPECTED
    ]


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "NaN", "null", "-", "#N/A", "#DIV/0!", "inf", "broken"])
def test_a_gap_skips_one_channel(gap, write, caplog):
    found = read_file(write(inserted(CLEAN, f"{stamp(NEW_YEAR)},{gap},3.5\n")))
    assert found == [*EXPECTED[:199], ("default", NEW_YEAR, {"pressure": 3.5}), *EXPECTED[199:]]
    assert ("Line 201: 'broken' in 'Öl °C'" in caplog.text) == (gap == "broken")


def test_a_row_that_is_too_wide_is_named_and_the_rest_are_read(write, caplog):
    assert read_file(write(inserted(CLEAN, f"{stamp(NEW_YEAR)},1,5,1020\n"))) == EXPECTED
    assert "Line 201: The row has 4 cells and the header 3." in caplog.text


TWO_DAYS = "date,v\n01/02/2026,1.5\n01/03/2026,2.5\n"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TWO_DAYS, "Line 2: In '01/02/2026' day and month cannot be told apart. Pass --date-order"),
        ("date,v\n13/01/2026,1\n01/14/2026,2\n", "Some dates have the day first"),
        (dated("%y/%m/%d %H:%M"), "the year may be first or last"),
        (CLEAN + table(header=("time", "pressure", "Öl °C")), "Line 452 begins another table"),
        ("a\tb\n1,234\t5,678\n2,345\t6,789\n", "--decimal"),
        ("a;b\n1.5;2,5\n1.5;2,5\n", "decimal point ('1.5') and some a decimal comma"),
        (table(";") * 2 + f"{stamp(NEW_YEAR)};1,5;2\n", "'1,5' in 'Öl °C' does not fit"),
        (table(",", comma), "decimal commas"),
        ("21,5\n21,7\n20,9\n", "one number or two"),
        (inserted(CLEAN, '2026-01-01,"1.5,2\n'), "Line 201 has a quote"),
        ('[{"v":1},{"v":2}', "cut short"),
        ('[{"id":"表","v":1}]'.encode("cp932"), "pass --encoding"),
        ('[{"v":1},{"v":}]', "Item 2 is not valid JSON"),
        (gzip.compress(CLEAN.encode())[:-99], "cut short"),
        (b"PAR1\x15\x04 and no more", "not a Parquet file"),
        (b"PK\x03\x04\x14\x00", "Excel workbook"),
        (bytes(range(256)), "not text"),
        ("", "empty"),
        ("time,v\n", "no rows of readings"),
        ("name,colour\npump,red\nfan,blue\n", "no readings"),
        (",".join(f"c{n}" for n in range(300)) + "\n" + "1.5," * 299 + "1\n", "--split-fields"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_file_in_doubt_is_refused_with_its_cause(content, words, write):
    with pytest.raises(InputError, match=re.escape(words)):
        read_file(write(content))


@pytest.mark.parametrize(
    ("content", "settings", "first"),
    [
        (TWO_DAYS, {"date_order": "mdy"}, (NEW_YEAR + 86_400, {"v": 1.5})),
        ("a\n1,234\n", {"decimal": "comma"}, (None, {"a": 1.234})),
        ("a\tb\n1,234\t5\n", {"decimal": "point"}, (None, {"a": 1234, "b": 5})),
        ("a:b\n1:2\n", {"delimiter": ":"}, (None, {"a": 1, "b": 2})),
        ("10,20\n1,2\n", {"header_line": 1}, (None, {"10": 1, "20": 2})),
        ("Жар\n1\n".encode("cp1251"), {"encoding": "cp1251"}, (None, {"Жар": 1})),
        ("[a],b\n1,2\n", {"file_format": "csv"}, (None, {"[a]": 1, "b": 2})),
    ],
)
def test_a_setting_settles_each_doubt(content, settings, first, write):
    assert read_file(write(content), **settings)[0][1:] == first


@pytest.mark.parametrize(
    ("header", "cells", "names"),
    [
        ("sensor_id,value", "{},1.5", ["007", "b"]),
        ("Boiler,value", "B{},1.5", ["B007", "Bb"]),  # known by the times that repeat
        ("sensor,value", "Ku\u0308hler {},1.5", ["Kühler 007", "Kühler b"]),
        ("device,metric,value", "d\xa01,{},1.5", ["d 1/007", "d 1/b"]),
    ],
)
def test_long_files(header, cells, names, write):
    rows = [f"{t},{cells.format(name)}\n" for t in TIMES[:20] for name in ("007", "b")]
    assert [one.series for one in read_file(write(f"time,{header}\n" + "".join(rows)))] == names * 20


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time,v\n" + "".join(f"{t},1.5\n" for t in reversed(TIMES)), "The newest row comes first"),
        (
            "ts,at site,v\n" + "".join(f"{NEW_YEAR + n % 2500},s{n // 2500},1\n" for n in range(3000)),
            "start over",
        ),
        ("sensor,v\npump,1\n,2\n,3\npump,4\n", "'sensor' is empty in 2"),
        ("temp," + ",".join(["1.5"] * 99), "more channels than rows"),
        ("a;b\n1.001;2.002\n", "groups thousands"),
        ("time,v\n46023.5,1\n46023.6,2\n", "--time-format"),
        (CLEAN.encode("cp1252"), "Windows-1252"),
        ("v\n1\n2\n", "warm-up"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_file_that_may_be_misread_gets_a_warning(content, words, write, caplog):
    assert words in cli("detect", write(content)).stderr + caplog.text
    caplog.clear()
    assert words not in cli("detect", write(CLEAN)).stderr + caplog.text


def test_decimal_commas_that_first_show_late(write):
    found = read_file(write("a;b\n" + "1;offline\n" * 2500 + "1,5;2,5\n" * 30))
    assert (found[0].values, found[-1].values) == ({"a": 1}, {"a": 1.5, "b": 2.5})


def test_times_that_repeat_or_go_back_lose_no_reading(write):
    times = [*TIMES[:30], *TIMES[18:40]]
    found = read_file(
        write("timestamp,value\n" + "".join(f"{stamp(t)},{n}.5\n" for n, t in enumerate(times)))
    )
    assert found == [("default", t, {"value": n + 0.5}) for n, t in enumerate(times)]


def test_rows_with_one_more_column_than_the_header(write):
    rows = "".join(f'"{n + 1}","{stamp(t)}",{n}.5\n' for n, t in enumerate(TIMES))
    found = read_file(write('"date","CO2"\n' + rows))
    assert found == [("default", t, {"CO2": n + 0.5}) for n, t in enumerate(TIMES)]


def test_json_lines_with_comments_and_a_field_that_comes_later(write, caplog):
    found = read_file(write("// exported\n" + '{"a":1}\n' * 3000 + '\n{"a":2,"b":3}\n'))
    assert len(found) == 3001 and found[-1].values == {"a": 2, "b": 3} and not caplog.text


def test_the_same_refusal_on_the_command_line(write):
    result = cli("detect", write(TWO_DAYS))
    assert result.exit_code == 1 and "--date-order dmy or mdy" in result.stderr and not result.stdout
