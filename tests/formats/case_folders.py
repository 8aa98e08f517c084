"""The folders under cases/, which its README describes."""

import base64
from pathlib import Path

from tests.formats.helpers import SENT, Record

FOLDERS = sorted(path for path in (Path(__file__).parent / "cases").iterdir() if path.is_dir())
OF_MESSAGES = [folder for folder in FOLDERS if (folder / "messages.tsv").exists()]


def records_in(folder):
    records = []
    for offset, line in enumerate((folder / "messages.tsv").read_bytes().splitlines()):
        key, value = line.split(b"\t", 1)
        value = base64.b64decode(value[7:]) if value.startswith(b"base64:") else value
        records.append(Record(None if key == b"-" else key, value, SENT * 1000, offset))
    return records
