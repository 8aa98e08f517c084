"""What `make bench` runs: the detector's speed, the worker's on a local Kafka, and each format's.

python -m benchmarks.speed [core] [kafka] [formats]
"""

import os
import platform
import sys
from pathlib import Path

import numba

from benchmarks import speed_core, speed_formats, speed_kafka

PARTS = {"core": speed_core.main, "kafka": speed_kafka.main, "formats": speed_formats.main}


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    model = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), None)
    wide = ", AVX-512" if any(" avx512f" in line for line in lines) else ""
    return (
        f"{model or platform.machine()}{wide}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, Numba {numba.__version__}"
    )


def main() -> None:
    chosen = sys.argv[1:] or list(PARTS)
    if not set(chosen) <= set(PARTS):
        sys.exit(__doc__)
    print(hardware())
    for part in chosen:
        PARTS[part]()


if __name__ == "__main__":
    main()
