"""Fits the detector's constants to recordings, and scores the fit with each kind of sensor left out in turn.

    python -m benchmarks.fit --data DIR [--candidates 40] [--places 30] [--write]

docs/scores.md says what DIR holds. Candidates are drawn at random around START. The one with the highest
merit is the fit. For each kind, the one with the highest merit without that kind is scored on it.

level_margin      how far a level must pass its bound, as a share of the channel's range
amplitude_margin  the same for amplitude, as a share of its bound, and twice this for a trend
roughness_margin  the same for the size of the steps between values
clock_margin      the distance outside an hour's band that means nothing, as a share of the range
youth             how much wider all margins are while a span has been seen only a few times
stands_out        a change of S_t is small under this many times the channel's wander
"""

import argparse
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks import field, labelled, peers
from benchmarks.scoreboard import Scores, print_table
from streamcpd.detector import fitted

START = {
    "level_margin": 0.3,
    "amplitude_margin": 0.45,
    "roughness_margin": 0.75,
    "clock_margin": 0.13,
    "youth": 5.0,
    "stands_out": 8.0,
}
SCATTER = 0.15  # of a constant's logarithm
SHOWN = ("young", "settled", "heard", "again", "heard, worst kind")


def labelled_f1(sets: Iterable[list[labelled.Case]]) -> float:
    """Without it, a fit to the recordings alone grows deaf to the small steps that people label."""
    scores = (labelled.score_events(lambda x: peers.ours(x, 1e5), iter(cases))["F1"] for cases in sets)
    return float(np.mean(list(scores)))


def merit(kinds: Iterable[Scores], f1: float) -> float:
    """One fault in 100 is worth 0.15 alarms in 10,000 settled readings. The deafest kind counts extra."""
    scores = field.overall(kinds)
    heard = scores["heard"] + scores["heard, worst kind"] / 2
    return heard + f1 - scores["settled"] / 15 - scores["young"] / 200 - scores["again"] / 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--candidates", type=int, default=40)
    parser.add_argument("--places", type=int, default=30, help="For each fault in each channel.")
    parser.add_argument("--write", action="store_true", help="Put the fit into the detector's source.")
    options = parser.parse_args()
    rng = np.random.default_rng(100)  # not one of the seeds that `benchmarks.field` scores with
    recordings = field.recordings(options.data / "field")
    cases = [(each, field.draw_trials(each, rng, options.places)) for each in recordings]
    sets = [list(labelled.skab(options.data)), list(labelled.nab(options.data))]
    candidates = [START] + [
        {name: float(f"{value * rng.lognormal(0, SCATTER):.2g}") for name, value in START.items()}
        for _ in range(options.candidates - 1)
    ]
    results, f1s = [], []
    for candidate in candidates:
        fitted.FITTED.update(candidate)
        results.append(field.by_kind(field.ours(), cases))
        f1s.append(labelled_f1(sets))

    def best(left_out: str | None) -> int:
        others = ([scores for kind, scores in each.items() if kind != left_out] for each in results)
        return int(np.argmax(list(map(merit, others, f1s))))

    fit, unseen = best(None), {kind: results[best(kind)][kind] for kind in results[0]}
    columns = {"fitted to all": results[fit], "left out": unseen}
    overall = {name: field.overall(kinds.values()) for name, kinds in columns.items()}
    print_table(
        "Over all kinds", {name: [{key: each[key] for key in SHOWN}] for name, each in overall.items()}
    )
    for figure in ("settled", "heard"):
        by_kind = {name: [{kind: kinds[kind][figure] for kind in kinds}] for name, kinds in columns.items()}
        print_table(f"{figure}, by kind", by_kind)
    print(candidates[fit])
    if options.write:
        source = Path(fitted.__file__)
        text = source.read_text()
        for name, value in candidates[fit].items():
            text = re.sub(rf'"{name}": [\d.]+', f'"{name}": {value}', text)
        source.write_text(text)


if __name__ == "__main__":
    main()
