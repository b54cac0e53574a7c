"""How many swaps of a battery are noticed, and how many are invented.

python -m benchmarks.field.swaps [PACKS [FOLDER…]]

The swaps are simulated. False ones are counted on those packs too, on the measured lives and the car in
../shared, and on any FOLDER that `benchmarks.lives` wrote. There each life also follows the one before it
under one name, which is a worn cell swapped for a new one. One told over two days late counts as false.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from random import Random

import msgspec

from benchmarks.field.recorded import read_packs
from services.simulator.designs import DESIGNS, Design
from services.simulator.faults import HighResistance, LostCapacity, SelfDischarge
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.pack import SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.usage import Activity, Charge, Discharge, Rest
from tests.support.cell_strings import car
from tests.support.paths import SHARED
from twin import Event, Kind, PackTwin, Profile, Sample

HOUR_S, DAY_S = 3600, 86_400
DAYS_BEFORE, DAYS_AFTER = 4, 2
SETTLES_S = 900


def swaps_of(profile: Profile | None, samples: Iterable[Sample]) -> list[Event]:
    twin = PackTwin(profile)
    return [event for sample in samples for event in twin.step(sample) if event.kind is Kind.SWAP]


@dataclass(frozen=True)
class Battery:
    design: Design
    seed: int
    health: float = 1.0
    low_cell: float = 0.0  # how much less charge its last cell has

    def build(self, start_ts: float, usage: Iterable[Activity]) -> SimulatedPack:
        cells, seed = self.design.cells, self.seed
        socs = [0.98 - self.low_cell * (number == cells - 1) for number in range(cells)]
        sensors = Sensors(noise_v=(0.001, 0.003)[seed % 2])
        pack = SimulatedPack(
            "tool", self.design, seed=seed, start_ts=start_ts, soc=socs, usage=usage, sensors=sensors
        )
        for number in range(1, cells + 1):
            pack.inject(LostCapacity(number, 1 - self.health))
            pack.inject(HighResistance(number, 1 + 2.5 * (1 - self.health)))
        return pack


Meanwhile = Callable[[SimulatedPack, Random], None]


def days(
    battery: Battery, firmware: Firmware, start_ts: float, count: int, meanwhile: Meanwhile | None = None
) -> list[Sample]:
    """Each day a run and a charge. Nothing changes in a settled pack, so its clock jumps over the night."""
    rng, samples = Random(f"use {battery.seed}"), []

    def usage() -> Iterator[Activity]:
        while True:
            yield Rest(30)
            until_soc = rng.choice((-1, 0.3, rng.uniform(0.3, 0.7)))
            yield Discharge(battery.design.load_a * rng.uniform(0.85, 1.15), until_soc=until_soc, linger_s=0)
            yield from (Rest(rng.uniform(200, 900)), Charge(linger_s=300), Rest(DAY_S))

    pack = battery.build(start_ts, usage())
    for day in range(count):
        device = Device(pack, firmware)
        while not (isinstance(pack.activity, Rest) and pack.activity.for_s == DAY_S):
            samples += [msgspec.convert(sample, Sample) for sample in device.samples(60)]
        night_ends_ts = pack.ts + DAY_S
        pack.run_until(pack.ts + SETTLES_S)
        if meanwhile and day == DAYS_BEFORE - 1:
            meanwhile(pack, rng)
        pack.ts = night_ends_ts - SETTLES_S
        while isinstance(pack.activity, Rest) and pack.activity.for_s == DAY_S:
            pack.step(night_ends_ts)
    return samples


def balanced(pack: SimulatedPack, rng: Random) -> None:
    for cell in pack.cells:
        cell.soc = 1.0


def chilled(pack: SimulatedPack, rng: Random) -> None:
    pack.ambient_c = pack.temp_c = rng.uniform(1, 12)


def one_cell_fails(pack: SimulatedPack, rng: Random) -> None:
    pack.inject(rng.choice((HighResistance(1, 2.5), LostCapacity(1, 0.3), SelfDischarge(1, 0.1))))


SUPPLIES = ("pack", "switch")
OTHERS = {"alike": {}, "worn to 75 %": {"health": 0.75}, "one cell 25 % low": {"low_cell": 0.25}}
SAME: dict[str, Meanwhile | None] = {
    "left alone": None,
    "balanced unseen": balanced,
    "taken into the cold": chilled,
    "one cell fails": one_cell_fails,
}


def swapped(
    design: Design, seed: int, firmware: Firmware, at_once: bool, **other: float
) -> list[Event] | None:
    """Overnight, or a minute after the first battery's last run. None if a swap was told too soon."""
    first = days(Battery(design, seed), firmware, 1.78e9, DAYS_BEFORE + at_once)
    if at_once:
        first = first[: max(n for n, sample in enumerate(first) if (sample.current or 0) < -0.2) + 1]
    start_ts = first[-1].ts + (60 if at_once else DAY_S / 2)
    second = days(Battery(design, seed + 1000, **other), firmware, start_ts, DAYS_AFTER)
    swaps = swaps_of(Profile(**design.profile()), first + second)
    return None if any(swap.ts < start_ts for swap in swaps) else swaps


def simulated(packs: int) -> None:
    for design in (DESIGNS["vacuum"], DESIGNS["radio"]):
        for supply in SUPPLIES:
            print(f"Simulated {design.name}s, {packs} a row, whose firmware runs off the {supply}")
            firmwares = [Firmware((20, 30)[seed // 2 % 2], supply) for seed in range(packs)]
            for at_once, name in [(True, "alike"), *((False, name) for name in OTHERS)]:
                runs = [swapped(design, *each, at_once, **OTHERS[name]) for each in enumerate(firmwares)]
                reasons = Counter(run[0].reason for run in runs if run)
                again = sum(run is None or len(run) > 1 for run in runs)
                when = "after a run" if at_once else "overnight"
                print(
                    f"  Swapped {when}, {name:20} noticed {reasons.total():3}, false {again}  {dict(reasons)}"
                )
            for name, meanwhile in SAME.items():
                false = 0
                for seed, firmware in enumerate(firmwares):
                    battery = Battery(design, seed, low_cell=0.2 * (meanwhile is balanced))
                    samples = days(battery, firmware, 1.78e9, DAYS_BEFORE + DAYS_AFTER, meanwhile)
                    false += len(swaps_of(Profile(**design.profile()), samples))
                print(f"  The same battery, {name:22} false {false}", flush=True)


def recorded(folder: Path) -> None:
    for about in sorted(folder.glob("*.json")):
        profile, packs = read_packs(about)
        lives = [rows for name, rows in packs.items() if name.startswith("life")]
        swaps = swaps_of(profile, (row for rows in lives for row in rows))
        joints = [rows[0].ts for rows in lives[1:]]
        noticed = sum(any(0 <= swap.ts - ts < 2 * DAY_S for swap in swaps) for ts in joints)
        breaks = sum(after.ts - before.ts > 150 for rows in lives for before, after in pairwise(rows))
        false = len(swaps) - noticed
        print(f"  {about.stem:24} false {false} in {breaks} breaks; noticed {noticed} of {len(joints)}")


def main(packs: int, folders: list[Path]) -> None:
    if packs:
        simulated(packs)
    if SHARED.is_dir() and not folders:
        print(f"The car of 89 cells: false {len(swaps_of(Profile(chemistry='nmc'), car()))}")
        folders = [SHARED / "runs" / "lives"]
    for folder in folders:
        recorded(folder)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5, [Path(name) for name in sys.argv[2:]])
