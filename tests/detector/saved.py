"""Detectors saved in each released format, which every later version must open.

`python -m tests.detector.saved` writes the present version's folder. Those of earlier versions never change.
"""

from pathlib import Path

import numpy as np

from streamcpd import Detector
from streamcpd.detector.snapshot import VERSION
from tests.detector.sensors import DAY, office, times

SAVED = Path(__file__).parent / "saved-v1"
OFFICE_DAYS = 22
SETTINGS = {"default": {}, "every-option": {"period": 50, "basis": "cross", "min_change": 2, "cooldown": 10}}


def _stream(name):
    t = np.arange(1020)
    x = np.random.RandomState(0).normal(size=(len(t), 2))  # the legacy generator never changes
    x[:, 0] += 10 * (t >= 400) + 15 * (t >= 1005) + 20 * (t % 50 < 15) * ("period" in SETTINGS[name])
    return x


def after_saving(name):
    return _stream(name)[1000:]


def office_busy_at_night():
    """Readings and times, saved after the first OFFICE_DAYS."""
    slots = np.arange(OFFICE_DAYS * DAY + 48)
    x = office(slots) + 8 * (slots >= OFFICE_DAYS * DAY + 12)
    return x + np.random.RandomState(0).normal(0, 0.3, len(x)), times(slots)


if __name__ == "__main__":
    folder = SAVED.with_name(f"saved-v{VERSION}")
    folder.mkdir(exist_ok=True)
    detector = Detector()
    detector.process(*(each[: OFFICE_DAYS * DAY] for each in office_busy_at_night()))
    (folder / "office.bin").write_bytes(detector.to_bytes())
    for name, settings in SETTINGS.items():
        detector = Detector(**settings)
        detector.process(_stream(name)[:1000])
        (folder / f"{name}.bin").write_bytes(detector.to_bytes())
