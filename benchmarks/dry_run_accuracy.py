"""Dry runs against the truth: each simulated run is made again by a pack that has the trial's limits."""

import sys
from collections import Counter
from math import inf
from random import Random

from services.api.dry_run.comparison import Comparison
from services.api.dry_run.report import DryRun
from services.api.dry_run.trial_profile import changed
from services.simulator.protectors import UV
from services.simulator.usage import Activity, Charge, Discharge, Rest
from tests.support.dry_runs import VACUUM, samples_of, vacuum

RUNS = 400
RUN_S = 1200


def one_run(rng: Random) -> tuple[DryRun, int, int]:
    """A run that ends flat, at a switch-off or in a surge. Gives the answer, and both packs' trips."""
    soc, amps = rng.uniform(0.2, 0.35), rng.uniform(4, 8)
    ends_flat, surges = (ending := rng.random()) < 0.3, ending > 0.6
    use: list[Activity] = [
        Discharge(amps, until_soc=-inf if ends_flat else rng.uniform(0.04, 0.15), linger_s=0)
    ]
    if surges:
        soc = rng.uniform(0.6, 0.9)
        surge = Discharge(rng.uniform(9, 32), for_s=rng.choice([0.3, 2, 20]), linger_s=5)
        use = [Discharge(amps, for_s=rng.uniform(60, 120)), surge]
    usage = [Rest(30), *use, Rest(300), Charge()]
    sense_mohm, uv_v = (rng.choice([3, 4, 7, 10]), 2.7) if surges else (5, rng.choice([2.5, 2.8, 2.9, 3.0]))

    other = vacuum(usage, soc=soc, sense_mohm=sense_mohm)
    other.protector.limits[UV] = other.protector.limits[UV]._replace(level=uv_v, release=3.2)
    other.run_until(other.ts + RUN_S)
    trial = changed(VACUUM, {"protector": {"sense_mohm": sense_mohm, "uv_v": uv_v, "uv_release_v": 3.2}})

    firmware = {"period_s": rng.choice([1, 5, 10]), "supply": rng.choice(["own", "pack", "switch"])}
    own = vacuum(usage, soc=soc)
    comparison, report = Comparison(VACUUM, trial), DryRun(trial={})
    reports_all = rng.random() < 0.5
    for sample in samples_of(own, RUN_S, fault=reports_all, extremes=reports_all, **firmware):
        comparison.step(sample)
    report.add([], comparison.present_trips, comparison.findings([]))
    own_trips, other_trips = (sum(fact.kind == "trip" for fact in pack.truth) for pack in (own, other))
    return report, own_trips, other_trips


def main(first_seed: int = 2000) -> None:
    """The rules were worked out on the seeds before this one."""
    outcomes: Counter[str] = Counter()
    for seed in range(first_seed, first_seed + RUNS):
        report, own, true = one_run(Random(seed))
        least, most = report.trips.at_least, report.trips.at_most
        if least <= true and (most is None or true <= most):
            outcomes["right, and exact" if least == most else "right, as a range"] += 1
        elif report.trips.present != own:
            outcomes["wrong, as the twin miscounted the pack's own trips"] += 1
        else:
            outcomes["wrong otherwise"] += 1
    for outcome, count in outcomes.most_common():
        print(f"{outcome:<52} {count:4} of {RUNS}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
