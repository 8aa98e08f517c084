"""False alarms, power, delay and real-data scores of streamcpd beside its peers, as Markdown tables.

python -m benchmarks.scoreboard [SECTION...] [--data DIR] [--methods streamcpd,adwin] [--seeds 5]
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import labelled
from benchmarks.peers import METHODS, Found, Method
from benchmarks.synthetic import HARD, SHIFTS, USUAL, Floats, Rng, best_delay
from streamcpd.settings.detector import DetectorSettings

ARL = 10_000
NOISES = USUAL | HARD

Scores = dict[str, float]


def _table(x: Floats) -> Floats:
    return x.reshape(len(x), -1)


def quiet(method: Method, rng: Rng, readings: int = 100_000) -> Scores:
    """False alarms over the number asked for."""
    return {
        name: len(method(_table(noise.draw(rng, readings)), ARL)) * ARL / readings
        for name, noise in NOISES.items()
    }


def early(method: Method, rng: Rng, runs: int = 30, readings: int = 1000) -> Scores:
    """False alarms of a new series in its first 1,000 readings; 0.1 was asked for."""
    return {
        name: sum(len(method(_table(noise.draw(rng, readings)), ARL)) for _ in range(runs)) / runs
        for name, noise in NOISES.items()
    }


def power(method: Method, rng: Rng, runs: int = 30, at: int = 2000, within: int = 30) -> Scores:
    """Share of plain steps found within 30 readings."""
    scores = dict.fromkeys(NOISES, 0.0)
    for name, noise in NOISES.items():
        for _ in range(runs):
            x = _table(noise.draw(rng, at + within))
            x[at:, 0] += noise.plain_step
            scores[name] += any(alarm.at >= at for alarm in method(x, ARL)) / runs
    return scores


def delay(method: Method, rng: Rng, runs: int = 100, at: int = 500, longest: int = 400) -> Scores:
    """Mean readings to the alarm, that one included; a miss counts as 400."""
    quiet_runs, scores, ratios = rng.normal(size=(1000, 2000)), {}, []
    for name, shift in SHIFTS.items():
        streams = np.c_[rng.normal(size=(runs, at)), rng.normal(*shift, (runs, longest))]
        firsts = [[alarm.at - at + 1 for alarm in method(_table(x), ARL) if alarm.at >= at] for x in streams]
        scores[name] = float(np.mean([min(delays, default=longest) for delays in firsts]))
        ratios.append(scores[name] / best_delay(streams, at, shift, quiet_runs, ARL))
    return scores | {"over the best possible": float(np.exp(np.log(ratios).mean()))}


def real(method: Method, data: Path) -> Scores:
    """Labelled public data, on default settings."""
    arl = DetectorSettings().arl
    assert isinstance(arl, int | float)

    def detect(x: Floats) -> list[Found]:
        return method(x, arl)

    scores = {
        f"{cases.__name__.upper()} {name}": value
        for cases in (labelled.skab, labelled.nab, labelled.wisdm)
        for name, value in labelled.score_events(detect, cases(data)).items()
    }
    return scores | {"TCPD F1": labelled.score_tcpd(detect, data)}


SIMULATED: dict[str, Callable[[Method, Rng], Scores]] = {
    "quiet": quiet,
    "early": early,
    "power": power,
    "delay": delay,
}


def _cell(values: list[float]) -> str:
    middle = f"{round(float(np.mean(values)), 2):.3g}"
    low, high = (f"{round(value, 2):.3g}" for value in (min(values), max(values)))
    return middle if low == high else f"{middle} ({low}-{high})"


def print_table(title: str, columns: dict[str, list[Scores]]) -> None:
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for row in next(iter(columns.values()))[0]:
        cells = (_cell([scores[row] for scores in seeds]) for seeds in columns.values())
        print(f"| {row} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"Any of {', '.join(SIMULATED)}, real. Default: all.")
    parser.add_argument("--data", type=Path, help="The folder of labelled data, for the section real.")
    parser.add_argument("--methods", default="streamcpd,adwin,page-hinkley,focus")
    parser.add_argument("--seeds", type=int, default=5, help="For streamcpd. The slower peers get one.")
    options = parser.parse_args()
    names = options.methods.split(",")
    sections = options.sections or [*SIMULATED, *["real"] * bool(options.data)]
    if unknown := {*names} - {*METHODS} | {*sections} - {*SIMULATED, "real"}:
        parser.error(f"unknown method or section: {', '.join(sorted(unknown))}")
    if "real" in sections and not options.data:
        parser.error("the section real needs --data")
    for section in sections:
        if section == "real":
            shown = dict.fromkeys([names[0], "report-all", *names, "silent"])
            print_table(real.__doc__ or "", {n: [real(METHODS[n], options.data)] for n in shown})
            continue
        measure = SIMULATED[section]
        seeds = {name: range(options.seeds if name == "streamcpd" else 1) for name in names}
        columns = {n: [measure(METHODS[n], np.random.default_rng(seed)) for seed in seeds[n]] for n in names}
        print_table(measure.__doc__ or "", columns)


if __name__ == "__main__":
    main()
