"""Alarms on real recordings, and the share of plain faults heard, for streamcpd beside its peers.

    python -m benchmarks.field --data DIR [--methods streamcpd,adwin] [--seeds 3] [--arl N] [--plot FILE]

DIR/field holds a folder for each kind of sensor, with *.csv.gz files: a header, then a time and one or
more channels in each row. Each channel is run as a series of its own. docs/scores.md defines the figures.
"""

import argparse
import copy
import csv
import gzip
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import streamcpd
from benchmarks.peers import METHODS
from benchmarks.scoreboard import Scores, print_table
from benchmarks.synthetic import Floats, Rng

SUDDEN = 30  # readings in which a sudden fault must be heard
FAULTS = ("offset", "noise", "stuck", "dead", "drift", "triple", "fade")


class Recording(NamedTuple):
    kind: str
    name: str
    values: Floats
    times: NDArray[np.datetime64]


class Trial(NamedTuple):
    """The readings that replace the recording's from `start`, for as long as the fault may take to hear."""

    fault: str
    start: int
    values: Floats


# The alarm indices on the untouched recording, and from the start of each trial on.
Runner = Callable[[Recording, Sequence[Trial]], tuple[list[int], list[list[int]]]]


def recordings(data: Path) -> list[Recording]:
    found = []
    for path in sorted(data.glob("*/*.csv.gz")):
        with gzip.open(path, "rt", newline="") as file:
            stamps, *columns = zip(*csv.reader(file), strict=True)
        times = np.array([stamp.removesuffix("Z") for stamp in stamps[1:]], "datetime64[us]")
        for name, *cells in columns:
            values = np.array([cell or "nan" for cell in cells], float)
            found.append(Recording(path.parent.name, f"{path.name.split('.')[0]} {name}", values, times))
    if not found:
        raise SystemExit(f"There is no KIND/NAME.csv.gz in {data}.")
    return found


def draw_trials(recording: Recording, rng: Rng, places: int) -> list[Trial]:
    """Every fault at each of some places in the second half, in order."""
    size = len(recording.values)
    room = size // 2 + np.flatnonzero(np.isfinite(recording.values[size // 2 : size - size // 10]))
    starts = sorted(rng.choice(room, places).tolist())
    return [trial for start in starts for trial in _faults_at(recording.values, start, rng)]


def _faults_at(x: Floats, start: int, rng: Rng) -> Iterator[Trial]:
    history, length = x[:start][np.isfinite(x[:start])], len(x) // 10
    floor, idle, top = np.quantile(history, [0.01, 0.05, 0.99])
    shift = (top - floor) * rng.choice([-1, 1])
    moves = np.flatnonzero(np.diff(history, prepend=np.nan, append=np.nan))
    frozen = min(2 * (int(np.diff(moves).max()) + SUDDEN), len(x) - start)
    brief, long = x[start : start + SUDDEN], x[start : start + length]
    level = np.nanmedian(x[start - length : start])
    yield Trial("offset", start, brief + shift)
    yield Trial("noise", start, brief + shift / 2 * rng.normal(size=SUDDEN))
    yield Trial("stuck", start, np.repeat(history[-1], frozen))
    yield Trial("dead", start, rng.choice(history[history <= idle], length))
    yield Trial("drift", start, long + np.linspace(0, 2 * shift, length, endpoint=False))
    yield Trial("triple", start, 3 * long - 2 * level)
    yield Trial("fade", start, (long + 3 * floor) / 4)


def ours(**settings: Any) -> Runner:
    """Each trial goes on from a copy of the detector, which gives the same alarms as starting over."""

    def run(recording: Recording, trials: Sequence[Trial]) -> tuple[list[int], list[list[int]]]:
        _, _, x, times = recording
        detector, position, untouched, faulty = streamcpd.Detector(**settings), 0, [], []
        for _, start, values in trials:
            untouched += detector.process(x[position:start], times[position:start])
            position = start
            alarms = copy.copy(detector).process(values, times[start : start + len(values)])
            faulty.append([alarm.index for alarm in alarms])
        untouched += detector.process(x[position:], times[position:])
        return [alarm.index for alarm in untouched], faulty

    return run


def peer(name: str, arl: float) -> Runner:
    def indices(x: Floats) -> list[int]:
        present = np.flatnonzero(np.isfinite(x))
        return [int(present[found.at]) for found in METHODS[name](x[present, None], arl)]

    def run(recording: Recording, trials: Sequence[Trial]) -> tuple[list[int], list[list[int]]]:
        x = recording.values
        runs = ((start, indices(np.concatenate([x[:start], values]))) for _, start, values in trials)
        return indices(x), [[index for index in found if index >= start] for start, found in runs]

    return run


def by_kind(runner: Runner, cases: Iterable[tuple[Recording, Sequence[Trial]]]) -> dict[str, Scores]:
    """For each kind of sensor: young, settled, heard, again, and the share heard of each fault."""
    samples: dict[str, dict[str, list[float]]] = {}
    for recording, trials in cases:
        note = samples.setdefault(
            recording.kind, {name: [] for name in ("young", "settled", "heard", "again", *FAULTS)}
        )
        untouched, faulty = runner(recording, trials)
        size = len(recording.values)
        young = sum(index < size // 4 for index in untouched)
        note["young"].append(young)
        note["settled"].append(10_000 * (len(untouched) - young) / (size - size // 4))
        for (fault, start, values), alarms in zip(trials, faulty, strict=True):
            others = [index for index in untouched if start <= index < start + len(values)]
            is_heard = bool(alarms) and (not others or alarms[0] < others[0])
            note[fault].append(is_heard)
            note["heard"].append(is_heard)
            if alarms and not others:
                note["again"].append(len(alarms) - 1)
    return {
        kind: {name: float(np.mean(all_)) for name, all_ in note.items() if all_}
        for kind, note in samples.items()
    }


def overall(kinds: Iterable[Scores]) -> Scores:
    """Means over kinds, so that a long recording counts no more than a short one."""
    kinds = list(kinds)
    names = dict.fromkeys(name for scores in kinds for name in scores)
    means = {name: float(np.mean([scores[name] for scores in kinds if name in scores])) for name in names}
    return means | {"heard, worst kind": min(scores["heard"] for scores in kinds)}


def _plot(every: Sequence[Recording], path: Path, settings: dict[str, Any]) -> None:
    from matplotlib.figure import Figure

    figure = Figure((16, 1.2 * len(every)), layout="tight")
    for axes, (kind, name, x, times) in zip(
        figure.subplots(len(every), squeeze=False)[:, 0], every, strict=True
    ):
        low, high = np.nanquantile(x, [0.001, 0.999])
        axes.plot(np.clip(x, 2 * low - high, 2 * high - low), linewidth=0.4)
        axes.set_title(f"{kind}: {name}", fontsize=8, pad=1, parse_math=False)
        axes.margins(x=0)
        for alarm in streamcpd.detect(x, times=times, **settings):
            axes.axvline(alarm.index, color="red" if alarm.resolves_index is None else "green", linewidth=0.8)
            axes.text(alarm.index, high, alarm.channels[0].reason, fontsize=7, va="top")
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--methods", default="streamcpd,adwin,page-hinkley", help=f"Of {', '.join(METHODS)}.")
    parser.add_argument("--seeds", type=int, default=3, help="For streamcpd. The slower peers get one.")
    parser.add_argument(
        "--places", type=int, default=10, help="For each fault in each channel; 2 for a peer."
    )
    parser.add_argument("--arl", type=float, default=1e5)
    parser.add_argument("--plot", type=Path, help="Draw the recordings with streamcpd's alarms, and stop.")
    options = parser.parse_args()
    every = recordings(options.data / "field")
    if options.plot:
        return _plot(every, options.plot, {"arl": options.arl})
    columns: dict[str, list[dict[str, Scores]]] = {}
    for name in options.methods.split(","):
        if name not in METHODS:
            parser.error(f"unknown method: {name}")
        is_ours = name == "streamcpd"
        runner = ours(arl=options.arl) if is_ours else peer(name, options.arl)
        rngs = map(np.random.default_rng, range(options.seeds if is_ours else 1))
        places = options.places if is_ours else min(options.places, 2)
        columns[name] = [
            by_kind(runner, ((each, draw_trials(each, rng, places)) for each in every)) for rng in rngs
        ]
    print_table(
        "Over all kinds", {name: [overall(run.values()) for run in runs] for name, runs in columns.items()}
    )
    for figure in ("settled", "heard"):
        cells = {
            name: [{kind: run[kind][figure] for kind in run} for run in runs]
            for name, runs in columns.items()
        }
        print_table(f"{figure}, by kind", cells)


if __name__ == "__main__":
    main()
