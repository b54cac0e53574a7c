"""Trips that cut the power, on recorded lives whose telemetry is ended where the protector would act.

python -m benchmarks.field.cut_lives [RUNS [FOLDER]]     (by default 200, of the measured lives in ../shared)

FOLDER may also be one that `benchmarks.lives` wrote. Each run also ends, on a copy of its twin, in a
switch-off, in one when nearly empty, and in a lost link. Those come at least a sample before the cut: a later
one leaves the very same telemetry. The pack returns recharged, or in the same run after a lost link.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from random import Random
from statistics import median, mode

from msgspec.structs import replace

from benchmarks.field.recorded import read_packs
from benchmarks.field.scoring import HEADING, NEARLY_EMPTY, Tally, is_found, trips_of
from tests.support.paths import SHARED
from twin import PackTwin, Profile, Sample
from twin.chips.design import cut_off_v

PERIODS_S = (1, 5, 10, 30, 60)
MOST_SAMPLES = 150_000
OTHER_ENDINGS = 3  # of each kind, for each run
_GROUPS_S = (10, 30, 90)
_DAY_S = 86_400
_GAP_S = 300
_LEAST_ROWS, _LEAST_RUNS = 8, 10
_LOADED_C = 0.05
_REGENERATES_S = 120  # a longer charge ends a run

Run = list[Sample]  # from the first row under load to the first past the limit


def volts(row: Sample) -> float:
    return row.cells[0] or 0.0


def logged_every_s(run: Run) -> int:
    return round(median(after.ts - before.ts for before, after in pairwise(run)))


def read_fleet(about: Path) -> tuple[Profile, list[Run]]:
    profile, packs = read_packs(about)
    return profile, [run for rows in packs.values() for run in runs_of(rows, profile)]


def runs_of(rows: list[Sample], profile: Profile) -> Iterator[Run]:
    limit_v, loaded_a = cut_off_v(profile) or 0.0, _LOADED_C * (profile.capacity_ah or 1.0)
    run: Run = []
    loaded_ts, spent = 0.0, False
    for before, row in pairwise(rows):
        is_loaded = (row.current or 0.0) < -loaded_a
        recharges = (row.current or 0.0) > loaded_a and row.ts - loaded_ts > _REGENERATES_S
        if row.ts - before.ts > _GAP_S or recharges:
            run, spent = [], False
        loaded_ts = row.ts if is_loaded else loaded_ts
        if not spent and (run or is_loaded):
            run.append(row)
            if spent := is_loaded and volts(row) < limit_v:
                yield run


def score(profile: Profile, runs: list[Run], every: int, period_s: float, most_runs: int) -> Tally:
    """One twin lives through the runs, a day apart, on one row in `every`. A few are thinned several ways."""
    tally, rng, twin, limit_v = Tally(), Random(0), PackTwin(profile), cut_off_v(profile) or 0.0
    count = min(most_runs, len(runs) * every, max(MOST_SAMPLES * every // len(runs[0]), len(runs)))
    for number in range(count):
        run = runs[number * len(runs) // count]
        run = [replace(row, ts=row.ts - run[0].ts + number * _DAY_S) for row in run]
        above, below = run[-2:]
        cut_ts = above.ts + (below.ts - above.ts) * (volts(above) - limit_v) / (volts(above) - volts(below))
        sent = run[:-1][rng.randrange(every) :: every]
        if len(sent) < _LEAST_ROWS:
            continue
        recharged = replace(run[0], ts=run[0].ts + _DAY_S / 2, current=0.0)
        endings = _other_endings(len(sent), rng)
        for index, sample in enumerate(sent):
            twin.step(sample)
            for ending in endings.get(index, ()):
                back = index + rng.randint(3, 60) if ending == "lost link" else len(sent)
                trips = trips_of(PackTwin.restore(profile, twin.save()), sent[back : back + 1] or [recharged])
                tally.add(ending, bool(trips), sample, limit_v)
        found = is_found(trips_of(twin, [recharged]), "under_voltage", cut_ts, period_s)
        tally.add("cut", found, sent[-1], limit_v)
    return tally


def _other_endings(samples: int, rng: Random) -> dict[int, list[str]]:
    """By the index of the last sample sent."""
    endings, nearly_empty = defaultdict(list), min(int(NEARLY_EMPTY * samples), samples - 2)
    for ending, first in (("switched off", 0), ("nearly empty", nearly_empty), ("lost link", 0)):
        for _ in range(OTHER_ENDINGS):
            endings[rng.randrange(first, samples - 1)].append(ending)
    return endings


def main(most_runs: int, folder: Path) -> None:
    totals: dict[int, Tally] = defaultdict(Tally)
    print(HEADING)
    for about in sorted(folder.glob("*.json")):
        profile, runs = read_fleet(about)
        if len(runs := [run for run in runs if len(run) > _LEAST_ROWS]) < _LEAST_RUNS:
            continue
        logged_s = mode(map(logged_every_s, runs))
        runs = [run for run in runs if logged_every_s(run) == logged_s]
        for every in sorted({max(round(period_s / logged_s), 1) for period_s in PERIODS_S}):
            period_s = every * logged_s
            tally = score(profile, runs, every, period_s, most_runs)
            print(tally.line(f"{about.stem}, {period_s:.0f} s"), flush=True)
            totals[min(most_s for most_s in _GROUPS_S if period_s <= most_s)].update(tally)
    for most_s, tally in sorted(totals.items()):
        print(tally.line(f"Periods up to {most_s} s"))


if __name__ == "__main__":
    main(
        int(sys.argv[1]) if sys.argv[1:] else 200,
        Path(sys.argv[2]) if sys.argv[2:] else SHARED / "runs" / "lives",
    )
