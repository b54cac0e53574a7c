"""Whether the sensor checks catch lies, whether they doubt the truth, and what they cost.

python -m benchmarks.sensors [DAYS]

The first part uses the measured logs in ../shared, and is skipped without them. The others use the simulator.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise, product
from random import Random

from msgspec.structs import replace

from services.simulator.designs import DESIGNS
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.fleet import Fleet
from services.simulator.pack import SimulatedPack
from services.simulator.usage import occasional_use
from tests.support.cell_strings import car
from tests.support.lying import (
    DAY_S,
    LIES,
    ONSETS_S,
    PERIODS_S,
    T0,
    faults,
    harms,
    lied_to,
    measured,
    run,
    samples_of,
)
from tests.support.paths import SHARED
from twin import Event, PackTwin, Profile, Sample
from twin.health.sensors import SensorCheck

Pack = tuple[Profile, list[Sample]]

LIED_TO = ("vacuum", "radio", "tracker")  # five cells, two and one
AMBIENTS_C = (-15, 5, 23, 45)
REPEATS = 5


def reasons(profile: Profile, samples: Iterable[Sample]) -> list[str | None]:
    check = SensorCheck(profile)
    events: list[Event] = []
    for sample in samples:
        check.screen(sample, events)
    return [event.reason for event in events]


def report_sound(name: str, packs: Iterable[Pack]) -> None:
    count = samples = 0
    described: Counter[str | None] = Counter()
    bare: Counter[str | None] = Counter()
    for profile, log in packs:
        count, samples = count + 1, samples + len(log)
        described.update(reasons(profile, log))
        bare.update(reasons(Profile(), log))
    print(f"  {name:34}{count:4} packs{samples:9} samples: {dict(described)}; no profile: {dict(bare)}")


def report_measured() -> None:
    print("Sensor faults in the logs of ../shared")
    for folder in ("trips", "lives", "balancing"):
        report_sound(f"runs/{folder}", ((profile, log) for _, profile, log in measured(folder)))
    drives = [later for earlier, later in pairwise(car()) if later.ts > earlier.ts]
    report_sound("the car", [(Profile(chemistry="nmc"), drives)])
    print(f"  of its rows, {sum(0 in sample.cells for sample in drives)} have cells at 0 V")
    reversed_logs = [[replace(s, current=-s.current) for s in log] for _, _, log in measured("trips")]
    noticed = sum("current_sign" in reasons(Profile(), log) for log in reversed_logs)
    print(f"  runs/trips with the current reversed: noticed in {noticed} of {len(reversed_logs)}")


def demo_fleet() -> Iterator[Pack]:
    fleet = Fleet(T0)
    logs = dict(fleet.backlog())
    for name, sample in fleet.live(3600):
        logs[name].append(sample)
    return ((Profile(**pack.design.profile()), samples_of(logs[pack.name])) for pack in fleet.packs)


def packs_in_the_field(period_s: float, days: int) -> Iterator[Pack]:
    """They sleep between uses, lose power when they trip, and are moved to another climate each day."""
    for design, seed in product(DESIGNS.values(), range(4)):
        rng = Random(f"{design.name}/{seed}")
        pack = SimulatedPack(design.name, design, seed=seed, usage=occasional_use(design, rng))
        device = Device(pack, Firmware(period_s, "pack", sleeps_after_s=120, extremes=bool(seed % 2)))
        log = []
        for _ in range(days):
            pack.ambient_c = rng.choice(AMBIENTS_C)
            log += device.samples(DAY_S)
        yield Profile(**design.profile()), samples_of(log)


def report_lies() -> None:
    print("Simulated lies of 7 min: runs, named, with a trip or mismatch, with another alert, not cleared")
    for name, (lie, allowed) in LIES.items():
        tally: Counter[str] = Counter()
        for design, onset_s, period_s, flags in product(LIED_TO, ONSETS_S.values(), PERIODS_S, (False, True)):
            if not can_show(name, design, onset_s):
                continue
            profile, log = lied_to(lie, onset_s, period_s, design, flags, extremes=flags)
            twin, events = run(log, profile)
            named, harm = {fault.reason for fault in faults(events)}, {event.kind for event in harms(events)}
            tally.update(
                runs=1,
                named=bool(named) and named <= allowed,
                tripped=bool(harm - {"alert"}),
                alerted=harm == {"alert"},
                uncleared=any(alert.rule == "sensor_fault" for alert in twin.state.alerts),
            )
        print(f"  {name:28}" + "".join(f"{count:6}" for count in tally.values()))


def can_show(lie: str, design: str, onset_s: float) -> bool:
    """A lone cell has no tap, and a charging current has no sign to lose."""
    if "unsigned" in lie:
        return onset_s != ONSETS_S["on charge"]
    return lie != "a loose tap" or DESIGNS[design].cells != 1


def least_cpu_s(work: Callable[[], object]) -> float:
    def once() -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    return min(once() for _ in range(REPEATS))


def report_cost() -> None:
    print("The checks' share of a twin's step, for simulated five-cell packs in daily use")
    design = DESIGNS["vacuum"]
    profile = Profile(**design.profile())
    for period_s in PERIODS_S:
        packs = (SimulatedPack(design.name, design, seed=seed) for seed in range(5))
        logs = [samples_of(pack.samples(2000 * period_s, period_s)) for pack in packs]
        screening_s = least_cpu_s(lambda logs=logs: [reasons(profile, log) for log in logs])
        stepping_s = least_cpu_s(lambda logs=logs: [list(map(PackTwin(profile).step, log)) for log in logs])
        print(f"  every {period_s:2} s: {screening_s / stepping_s:.1%}")


def main(days: int = 14) -> None:
    if SHARED.is_dir():
        report_measured()
    print("Sensor faults in simulated packs with sound sensors")
    report_sound("the demo's fleet", demo_fleet())
    for period_s in PERIODS_S:
        report_sound(f"{days} days in the field, every {period_s} s", packs_in_the_field(period_s, days))
    report_lies()
    report_cost()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
