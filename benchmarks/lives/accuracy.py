"""What the twins learn from whole lives, beside the simple methods, by the reference scoring script.

python -m benchmarks.lives.accuracy [FOLDER [FLEET…]]     (by default, the measured lives in ../shared)

It gives what the script gives for `packtwin replay`, without printing a state for every sample.
"""

import csv
import gzip
import sys
import tomllib
from pathlib import Path
from typing import Any

from benchmarks.forecast_runs import reference, scoring_script
from services.fleet.learning.fleets import Fleets
from services.fleet.learning.policy import FleetLearning
from twin import PackTwin, Profile, Sample

Question = tuple[str, int]  # a pack, and a time


def states(_program: str, log: Path, table: str, wanted: set[Question]) -> dict[Question, dict[str, Any]]:
    profile, fleets, found = Profile(name="fleet", **tomllib.loads(table)), Fleets(), {}
    members: dict[str, tuple[PackTwin, FleetLearning]] = {}
    with gzip.open(log, "rt") as rows:
        for row in csv.DictReader(rows):
            pack, ts = row["pack"], float(row["ts"])
            if pack not in members:
                members[pack] = PackTwin(profile), fleets.join(profile)
            twin, learning = members[pack]
            temps = (float(row["temp1"]),) if row.get("temp1") else ()
            learning.step(twin, Sample(ts, (float(row["cell1"]),), float(row["current"]), temps, pack))
            if (pack, round(ts)) in wanted:
                found[pack, round(ts)] = twin.state.model_dump()
    return found


def main() -> None:
    script = scoring_script("score_lives")
    script.states = states
    folder, *fleets = sys.argv[1:] or [reference("runs/lives")]
    script.score(folder, "in this process", *fleets)


if __name__ == "__main__":
    main()
