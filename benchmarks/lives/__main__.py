"""Writes simulated cell lives and trips, from physics that shares nothing with the twins.

    pip install pybamm
    PYBAMM_DISABLE_TELEMETRY=true python -m benchmarks.lives FOLDER [PATTERN...]

PyBaMM is no dependency of the project; this was written for its version 26.12. A pattern such as `kim-*` or
`*-trips` picks what is written. FOLDER gets `dev` and `held`, which have no make in common. Each has

    lives/NAME.csv.gz  a fleet's log: pack, ts, cell1, current, and temp1 where there is a probe
    lives/NAME.json    its profile, and the questions of `questions.py`
    trips/NAME.csv     one run into a voltage limit
    trips/NAME.json    its profile, the protection that trips, and when the run starts and ends
"""

import argparse
import csv
import fnmatch
import gzip
import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TextIO

from benchmarks.lives.catalog import FLEETS
from benchmarks.lives.fleet import Fleet, History
from benchmarks.lives.makes import MAKES, Make
from benchmarks.lives.trips import runs

_COLUMNS = ("ts", "cell1", "current", "temp1")


def write_fleet(fleet: Fleet, folder: Path) -> str:
    history = History(fleet)
    rows = sorted(((pack, *row) for pack, log in history.rows.items() for row in log), key=lambda row: row[1])
    folder.mkdir(parents=True, exist_ok=True)
    with gzip.open(folder / f"{fleet.name}.csv.gz", "wt", newline="") as file:
        _write_csv(file, ("pack", *_COLUMNS), rows)
    questions = [question._asdict() for question in history.questions]
    about = {"profile": fleet.make.profile(uv_v=fleet.limit_v), "questions": questions}
    (folder / f"{fleet.name}.json").write_text(json.dumps(about))
    return f"{len(rows):,} rows, {len(questions)} questions"


def write_trips(make: Make, folder: Path) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    trips = list(runs(make))
    for run in trips:
        with (folder / f"{run.name}.csv").open("w", newline="") as file:
            _write_csv(file, _COLUMNS, run.rows)
        about = {"target": run.target, "start": run.start_ts, "end": run.end_ts, "profile": run.profile}
        (folder / f"{run.name}.json").write_text(json.dumps(about))
    return f"{len(trips)} runs"


def _write_csv(file: TextIO, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    width = len(columns) - (rows[0][-1] is None)  # without a probe, there is no last column
    csv.writer(file, lineterminator="\n").writerows(row[:width] for row in (columns, *rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("patterns", nargs="*", default=["*"])
    arguments = parser.parse_args()
    jobs = {
        fleet.name: partial(write_fleet, fleet, arguments.folder / fleet.make.split / "lives")
        for fleet in FLEETS
    }
    jobs |= {
        f"{make.name}-trips": partial(write_trips, make, arguments.folder / make.split / "trips")
        for make in MAKES
    }
    for pattern in arguments.patterns:
        if not fnmatch.filter(jobs, pattern):
            parser.error(f"{pattern} matches none of {', '.join(jobs)}")
    for name, write in jobs.items():
        if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.patterns):
            print(f"{name:24}{write()}", flush=True)


if __name__ == "__main__":
    main()
