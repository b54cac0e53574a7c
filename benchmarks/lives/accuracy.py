"""What the twins learn from whole lives, beside the simple methods, by the reference scoring script.

python -m benchmarks.lives.accuracy [--in-turn] [FOLDER [FLEET…]]

By default it reads the measured lives in ../shared, and gives what the script gives for `packtwin replay`.
The new packs of a log all start together. With `--in-turn` each starts once the one before has finished.
"""

import argparse
import csv
import gzip
import tomllib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from benchmarks.forecast_runs import reference, scoring_script
from services.fleet.learning.fleets import Fleets
from services.fleet.learning.policy import FleetLearning
from twin import PackTwin, Profile, Sample

Question = tuple[str, int]  # a pack, and a time


def pack_by_pack(rows: Iterable[dict[str, str]]) -> Iterator[dict[str, str]]:
    by_pack = defaultdict(list)
    for row in rows:
        by_pack[row["pack"]].append(row)
    return chain.from_iterable(by_pack.values())


def states(
    _program: str, log: Path, table: str, wanted: set[Question], in_turn: bool
) -> dict[Question, dict[str, Any]]:
    profile, fleets, found = Profile(name="fleet", **tomllib.loads(table)), Fleets(), {}
    members: dict[str, tuple[PackTwin, FleetLearning]] = {}
    with gzip.open(log, "rt") as lines:
        rows = csv.DictReader(lines)
        for row in pack_by_pack(rows) if in_turn else rows:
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
    parser = argparse.ArgumentParser()
    parser.add_argument("--in-turn", action="store_true")
    parser.add_argument("folder", nargs="?")
    parser.add_argument("fleets", nargs="*")
    options = parser.parse_args()
    script.states = partial(states, in_turn=options.in_turn)
    script.score(options.folder or reference("runs/lives"), "in this process", *options.fleets)


if __name__ == "__main__":
    main()
