"""Tuned settings as a TOML file that the worker loads. It holds no secret, and nothing only files use."""

import glob
import os
import tempfile
from pathlib import Path
from typing import Any

import tomli_w

from streamcpd.errors import SettingsError
from streamcpd.evaluation.tuning import Tuning
from streamcpd.formats.plan.series_names import DEFAULT_SERIES
from streamcpd.settings.detector import DetectorSettings
from streamcpd.settings.fields import Section, spell
from streamcpd.settings.load import FILE_VERSION, MAX_FILE_BYTES
from streamcpd.settings.reading import ReadingSettings

# The tuning holds only for the same channels and series. How the file spelt its times does not matter.
_READING_NAMES = ["fields", "ignore", "series_field", "counters", "split_fields"]


def settings_table(tuning: Tuning, reading: ReadingSettings) -> dict[str, Any]:
    table = {
        "version": FILE_VERSION,
        **_differences(tuning.detector, DetectorSettings(), DetectorSettings.names()),
        **_differences(reading, ReadingSettings(), _READING_NAMES),
    }
    patterns = [glob.escape(name) for name in tuning.by_series]
    if reading.split_fields and all(pattern.startswith(f"{DEFAULT_SERIES}/") for pattern in patterns):
        # The file named no series, but in a topic each field's series begins with its key.
        patterns = ["*" + pattern.removeprefix(DEFAULT_SERIES) for pattern in patterns]
    rules = [
        {"series": pattern, **_differences(own, tuning.detector, DetectorSettings.names())}
        for pattern, own in zip(patterns, tuning.by_series.values(), strict=True)
    ]
    return table | {"rules": rules} if rules else table


def write_settings(table: dict[str, Any], path: Path, overwrite: bool) -> None:
    # By itself the library would put short rules on one line each, where the manual shows [[rules]].
    plain = {name: value for name, value in table.items() if name != "rules"}
    rules = "".join(f"\n[[rules]]\n{tomli_w.dumps(rule)}" for rule in table.get("rules", ()))
    data = f"# Written by `streamcpd tune`.\n{tomli_w.dumps(plain)}{rules}".encode(errors="replace")
    if len(data) > MAX_FILE_BYTES:
        raise SettingsError(
            f"The rules would take over {MAX_FILE_BYTES >> 20} MiB. Tune fewer series at a time."
        )
    try:
        if overwrite and path.is_file():
            _replace(path.resolve(), data)
        else:
            with path.open("wb" if overwrite else "xb") as file:
                file.write(data)
    except OSError as error:
        raise SettingsError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None


def _replace(path: Path, data: bytes) -> None:
    """A failed write must leave the old settings whole."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        draft.write_bytes(data)
        draft.chmod(path.stat().st_mode)
        os.replace(draft, path)


def _differences(section: Section, base: Section, names: list[str]) -> dict[str, Any]:
    values = {
        name: spell(getattr(section, name)) for name in names if getattr(section, name) != getattr(base, name)
    }
    return {
        name: int(value) if isinstance(value, float) and value.is_integer() and value < 1e15 else value
        for name, value in values.items()
    }
