"""What it costs for packs to teach each other, against the cost of stepping their twins."""

import gc
import time
from dataclasses import dataclass
from itertools import cycle
from typing import Any, cast

import msgspec

from services.fleet.learning.policy import FleetLearning, _pooled
from services.intake.native import sample_from
from services.simulator.designs import DESIGNS
from services.simulator.faults import LostCapacity
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Charge, Discharge, Rest
from twin import PackTwin, Profile
from twin.fleet.knowledge import Experience
from twin.forecast.warmup import warm_up

DESIGN = DESIGNS["vacuum"]
CYCLES, CYCLE_S, FADE_PER_CYCLE = 40, 4 * 3600, 0.007
FLEETS = {10: 30, 64: 10, 1000: 3, 100_000: 1}  # packs, and the cycles that each runs


@dataclass
class Renamed:
    """One worn twin stands for every pack, since stepping 100,000 through a cycle would take an hour."""

    twin: PackTwin
    pack: str

    def __getattr__(self, name: str) -> Any:
        return getattr(self.twin, name)

    @property
    def experience(self) -> Experience:
        return msgspec.structs.replace(cast(Experience, self.twin.experience), pack=self.pack)


def wear_out() -> tuple[PackTwin, float]:
    """A twin that has lived a whole simulated life, and the CPU seconds of its steps in one cycle."""
    usage = cycle([Rest(600), Discharge(DESIGN.load_a), Rest(600), Charge()])
    pack, samples = SimulatedPack("worn", DESIGN, start_ts=1.7e9, soc=1.0, usage=usage), []
    for _ in range(CYCLES):
        samples += [sample_from(body, pack.name) for body in pack.samples(CYCLE_S)]
        for cell in range(1, DESIGN.cells + 1):
            pack.inject(LostCapacity(cell, FADE_PER_CYCLE))
    twin, started = PackTwin(Profile.model_validate(DESIGN.profile())), time.process_time()
    for sample in samples:
        twin.step(sample)
    assert twin.state.life
    return twin, (time.process_time() - started) / twin.state.life.cycles


def main() -> None:
    warm_up()
    worn, cycle_s = wear_out()
    gc.freeze()
    print(f"Stepping a twin through one cycle takes {cycle_s * 1000:.0f} ms")
    print("  packs  a lesson  of stepping  journalled  poolings  longest pooling")
    for packs, cycles in FLEETS.items():
        learning, journalled, poolings_s = FleetLearning("fleet"), 0, []
        started = time.process_time()
        for turn in range(packs * cycles):
            twin = cast(PackTwin, Renamed(worn, f"pack-{turn % packs}"))
            journalled += learning.teach(twin) is not None
            if learning.is_due(is_new=False):
                _pooled.cache_clear()  # real lessons never repeat
                pooling_started = time.process_time()
                learning.pool(twin)
                poolings_s.append(time.process_time() - pooling_started)
        lesson_s = (time.process_time() - started) / (packs * cycles)
        print(
            f"{packs:7,} {lesson_s * 1000:6.2f} ms {lesson_s / cycle_s:12.1%}"
            f" {journalled / (packs * cycles):11.1%} {len(poolings_s):9} {max(poolings_s) * 1000:13.0f} ms"
        )


if __name__ == "__main__":
    main()
