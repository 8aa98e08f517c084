"""Workbooks, archives and several files at once."""

import zipfile
from datetime import datetime, timedelta

import openpyxl
import pytest

from streamcpd import InputError
from streamcpd.formats.files import workbook
from tests.formats.helpers import NEW_YEAR, cli, detect, read_file, steps


def table(level=20, rows=range(250), sensor=""):
    values = steps(250, level=level)
    header = "ts,temp" + ",sensor" * bool(sensor)
    return "\n".join([header, *(f"{NEW_YEAR + at},{values[at][0]}{sensor and ','}{sensor}" for at in rows)])


def saved(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    return [folder / f"{name}.csv" for name in texts]


def found(*paths):
    return [(alarm["series"], alarm["change_index"]) for alarm in detect(*paths)]


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return path


@pytest.fixture
def book(tmp_path):
    made = openpyxl.Workbook()
    made.active.append(["Logger", 7])
    sheet = made.create_sheet("Data")
    sheet.append(["Time", "temp"])
    for hour in range(30):
        sheet.append([datetime(2026, 1, 1) + timedelta(hours=hour), hour + 0.5])
    made.save(path := tmp_path / "book.xlsx")
    return path


def test_the_sheet_with_the_readings_is_read(book):
    assert read_file(book) == [("default", NEW_YEAR + 3600 * n, {"temp": n + 0.5}) for n in range(30)]
    with pytest.raises(InputError, match="the sheets are: Sheet, Data"):
        read_file(book, sheet="Daten")


def test_a_workbook_past_its_limit_or_cut_short_is_refused(book, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_TEXT_BYTES", 100)
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        read_file(book)
    book.write_bytes(book.read_bytes()[:-200])
    with pytest.raises(InputError, match="not a ZIP archive or an Excel workbook"):
        read_file(book)


def test_an_archive_of_one_file_or_of_several(tmp_path):
    assert found(zipped(tmp_path / "one.zip", a=table())) == [("default", 150)]
    assert found(zipped(tmp_path / "two.zip", a=table(), b=table(90))) == [("a", 150), ("b", 150)]


def test_files_that_name_no_series_are_a_series_each(tmp_path):
    assert found(*saved(tmp_path, a=table(), b=table(90, range(140)))) == [("a", 150)]


def test_a_named_series_goes_on_into_the_next_file_only_if_its_times_do(tmp_path):
    texts = {
        "a": table(20, range(145), "p"),
        "b": table(20, range(145, 250), "p"),
        "c": table(90, sensor="p"),
    }
    assert found(*saved(tmp_path, **texts)) == [("p", 150), ("c/p", 150)]


def test_a_file_named_twice_is_refused(tmp_path):
    result = cli("detect", *saved(tmp_path, a=table()) * 2)
    assert result.exit_code == 1 and "named twice" in result.stderr
