"""How near the forecasts come on a pack's first cycle, on measured cells and on simulated balancing.

python -m benchmarks.forecast_accuracy [FOLDER…]     (folders of other runs, as `benchmarks.lives` writes)
"""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.forecast_runs import Run, Scores, load, read, score


def thinned(run: Run, period_s: float) -> Run:
    rows = [run.rows[0]]
    for row in run.rows:
        if row["ts"] - rows[-1]["ts"] > period_s - 0.5:
            rows.append(row)
    return replace(run, rows=rows)


def overrated(run: Run, health: float) -> Run:
    """The cell looks worn if its profile claims more than it has."""
    profile = re.sub(
        r"(?<=capacity_ah = )\S+", lambda rated: str(float(rated[0]) / health), run.facts["profile"]
    )
    return replace(run, facts=run.facts | {"profile": profile})


def joined_late(run: Run, share: float) -> Run:
    start = run.facts["start"] + share * (run.facts["end"] - run.facts["start"])
    rows = [row for row in run.rows if row["ts"] >= start]
    return replace(run, facts=run.facts | {"start": rows[0]["ts"]}, rows=rows)


def noisy(run: Run, sigma_v: float) -> Run:
    rng = np.random.default_rng(0)
    rows = [
        {
            key: value + rng.normal(0, sigma_v) if key.startswith("cell") else value
            for key, value in row.items()
        }
        for row in run.rows
    ]
    return replace(run, rows=rows)


ALTERATIONS: dict[str, Callable[[Run], Run]] = {
    "one sample in 30 s": lambda run: thinned(run, 30),
    "5 mV of noise added": lambda run: noisy(run, 0.005),
    "cell has 90 % of its rating": lambda run: overrated(run, 0.9),
    "cell has 80 % of its rating": lambda run: overrated(run, 0.8),
    "first seen 40 % of the way in": lambda run: joined_late(run, 0.4),
    "no current sensor": lambda run: replace(run, has_current=False),
}


def show(title: str, scores: Scores) -> None:
    print(
        f"{title:44}" + "  ".join(f"{key} {value}" for key, value in scores.items() if value is not None),
        flush=True,
    )


def show_by_make(title: str, runs: list[Run]) -> None:
    show(title, score(runs))
    for make in sorted({run.make for run in runs}):
        show(f"  {make}", score([run for run in runs if run.make == make]))


def main() -> None:
    for folder in sys.argv[1:]:
        show_by_make(folder, read(Path(folder)))
    if not sys.argv[1:]:
        trips = load("trips")
        show_by_make("trips (measured)", trips)
        show_by_make("balancing (simulated)", load("balancing"))
        for title, alter in ALTERATIONS.items():
            show(f"trips, {title}", score([alter(run) for run in trips]))


if __name__ == "__main__":
    main()
