"""What the cell rules find, and what they wrongly find.

python -m benchmarks.alerts
"""

from collections import Counter
from statistics import median

from tests.support.cell_strings import CAPACITY_AH, DAY_S, T0, alerts_of, car, cycled_pack, even_pack
from tests.support.paths import SHARED
from twin import Profile
from twin.timestamps import to_iso

RULES = ("imbalance", "weak_cell")
SEEDS = range(100, 110)  # none that the tests use
DAYS = 14
FAULTS = {
    "healthy": {},
    "self_discharge": {"leak_per_day": 0.01},
    "lost_capacity": {"lost_capacity": 0.15},
    "high_resistance": {"resistance": 2.5},
}


def fired(samples, profile=None):
    return [event for event in alerts_of(samples, profile, RULES) if event.state == "firing"]


def report_car():
    print("Real car, no profile")
    for event in alerts_of(car(), rules=RULES):
        print(f"  {to_iso(event.ts)[:10]}  {event.rule} {event.state}: {event.message}")


def report_cycled(chemistry, fault, profile, logs):
    runs = [fired(log, profile) for log in logs]
    weak = [event for run in runs for event in run if event.rule == "weak_cell"]
    right = [event for event in weak if event.cell == 2 and fault != "healthy"]
    day = f"{median((event.ts - T0) / DAY_S for event in right):.1f}" if right else "-"
    causes = dict(Counter(event.reason or "not told" for event in right))
    print(
        f"  {chemistry:4}{fault:17}{'yes' if profile else 'no':>7}{sum(map(len, runs)) - len(weak):11}"
        f"{len(right):7}{len(weak) - len(right):7}{day:>12}  {causes or ''}"
    )


def main():
    if SHARED.is_dir():
        report_car()
    alerts = sum(len(fired(even_pack(7, seed))) for seed in SEEDS)
    print(f"Simulated even packs in hard use, {len(SEEDS)} for 7 days: {alerts} alerts")
    print(f"Simulated packs cycled daily, {len(SEEDS)} a row for {DAYS} days")
    print(f"  {'':21}profile  imbalance  named  wrong  median day  causes given")
    for chemistry in ("nmc", "lfp"):
        for fault in FAULTS:
            logs = [list(cycled_pack(chemistry, DAYS, seed, **FAULTS[fault])) for seed in SEEDS]
            for profile in (Profile(chemistry=chemistry, capacity_ah=CAPACITY_AH), None):
                report_cycled(chemistry, fault, profile, logs)


if __name__ == "__main__":
    main()
