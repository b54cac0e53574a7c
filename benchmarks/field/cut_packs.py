"""Trips that cut the power, on simulated products whose firmware dies with the protector and with the switch.

python -m benchmarks.field.cut_packs [RUNS [PERIOD_S…]]

Each run has a new pack and a new twin, so nothing has been learnt of its thresholds. It is simulated to its
cut, and again with each other ending. The pack is docked between two minutes and three days later.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from random import Random

import msgspec

from benchmarks.field.scoring import HEADING, NEARLY_EMPTY, Tally, is_found, trips_of
from services.simulator.designs import DESIGNS, Design
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.field.span import Span
from services.simulator.field.uplink import Uplink
from services.simulator.pack import SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.truth import Fact
from services.simulator.usage import Activity, Charge, Discharge, Pulses, Rest
from twin import Event, PackTwin, Profile, Sample
from twin.chips.design import cut_off_v

PERIODS_S = (10, 30)
VACUUM = DESIGNS["vacuum"]
JAM_A = 26.0
_SOONEST_DOCK_S, _LATEST_DOCK_S = 120, 3 * 86_400
_SETTLES_S = 1800
_LONGEST_RUN_S = 5 * 3600


@dataclass(frozen=True)
class Outing:
    design: Design
    loads: Sequence[Discharge]
    seed: int
    firmware: Firmware
    soc: float = 0.95
    ambient_c: float = 23.0
    uplink: Uplink = field(default_factory=Uplink)

    def run(self) -> tuple[list[Sample], Fact | None]:
        """What is sent up to the second sample on the dock, and the trip if there was one."""
        away_s = _SOONEST_DOCK_S * (_LATEST_DOCK_S / _SOONEST_DOCK_S) ** Random(f"away {self.seed}").random()
        rest = Rest(min(away_s, _SETTLES_S))  # nothing changes after that, so the clock jumps
        usage: list[Activity] = [*self.loads, rest, Charge()]
        pack = SimulatedPack(
            self.design.name,
            self.design,
            seed=self.seed,
            soc=self.soc,
            usage=usage,
            sensors=Sensors(connections=self.seed % 2 == 0, noise_v=(0.001, 0.001, 0.004)[self.seed % 3]),
            ambient_c=self.ambient_c,
        )
        device, end_ts = Device(pack, self.firmware, uplink=self.uplink), pack.ts + _LONGEST_RUN_S
        sent: list[Sample] = []
        docked = 0
        for message in device.messages_until(end_ts):
            sample = msgspec.convert(message.samples[0], Sample)
            docked += isinstance(pack.activity, Charge)
            sent.append(msgspec.structs.replace(sample, ts=sample.ts + (away_s - rest.for_s) * bool(docked)))
            if docked == 2:
                break
        return sent, next((fact for fact in pack.truth if fact.kind == "trip"), None)

    def trips(self, samples: list[Sample]) -> list[Event]:
        """A pack that is docked hot trips there too, which is another matter."""
        trips = trips_of(PackTwin(Profile(**self.design.profile())), samples)
        return [trip for trip in trips if trip.protection != "charge_over_temp"]


def to_empty(seed: int, period_s: float, pulsed: bool) -> Outing:
    rng, design = Random(seed), DESIGNS[("vacuum", "vacuum", "radio", "vacuum", "tracker")[seed % 5]]
    amps = design.load_a * rng.uniform(0.7, 1.3)
    pulses = Pulses(1.6 * amps, rng.uniform(3, 12), rng.uniform(25, 70)) if pulsed else None
    load = Discharge(amps, pulses=pulses, linger_s=0)
    return Outing(design, [load], seed, Firmware(period_s, "switch"), rng.uniform(0.6, 1), rng.uniform(5, 35))


def overheating(seed: int, period_s: float) -> Outing:
    rng = Random(seed)
    load = Discharge(rng.uniform(14, 17), linger_s=0)
    return Outing(VACUUM, [load], seed, Firmware(period_s, "switch"), 1.0, rng.uniform(50, 60))


def jam(seed: int, firmware: Firmware, seizes_s: int = 0) -> Outing:
    """The current leaps to `JAM_A`, or climbs there in `seizes_s`."""
    rng = Random(seed)
    climb = [Discharge(8 + (JAM_A - 8) * second / seizes_s, 1, linger_s=0) for second in range(seizes_s)]
    loads = [Discharge(8, rng.uniform(60, 120)), *climb, Discharge(JAM_A, 3, linger_s=0)]
    return Outing(VACUUM, loads, seed, firmware, rng.uniform(0.45, 1))


def score(outing: Outing, tally: Tally) -> None:
    samples, trip = outing.run()
    period_s, limit_v = outing.firmware.period_s, cut_off_v(Profile(**outing.design.profile())) or 0.0
    if trip is None or trip.protection is None:
        raise ValueError(f"no trip in {outing}")
    loaded = [sample for sample in samples if sample.ts < trip.ts]
    tally.add("cut", is_found(outing.trips(samples), trip.protection, trip.ts, period_s), loaded[-1], limit_v)
    if len(outing.loads) > 1:
        return

    rng, run_s = Random(f"endings {outing.seed}"), loaded[-1].ts - loaded[0].ts
    for ending, first in (("switched off", 0.0), ("nearly empty", NEARLY_EMPTY), ("lost link", 0.0)):
        end_s = outing.firmware.boot_s + rng.uniform(first, 1) * run_s
        other = replace(outing, loads=[replace(outing.loads[0], for_s=end_s)])
        if ending == "lost link":  # the run goes on unheard, and is switched off halfway to its cut
            load = replace(outing.loads[0], for_s=(end_s + outing.firmware.boot_s + run_s) / 2)
            other = replace(outing, loads=[load], uplink=Uplink([Span(end_s, rng.randint(3, 60) * period_s)]))
        sent, _ = other.run()
        last = [sample for sample in sent if (sample.current or 0) < 0][-1]
        tally.add(ending, bool(other.trips(sent)), last, limit_v)


def report(name: str, outings: list[Outing]) -> None:
    tally = Tally()
    for outing in outings:
        score(outing, tally)
    print(tally.line(name), flush=True)


def main(runs: int = 100, *periods_s: int) -> None:
    print(HEADING)
    for period_s in periods_s or PERIODS_S:
        seeds, few = range(runs), range(runs // 4)
        report(f"Steady to empty, {period_s} s", [to_empty(seed, period_s, False) for seed in seeds])
        report(f"Pulsed to empty, {period_s} s", [to_empty(seed, period_s, True) for seed in seeds])
        report(f"Overheating, {period_s} s", [overheating(seed, period_s) for seed in few])
        plain = Firmware(period_s, "switch")
        report(f"Seizing in 30 s, {period_s} s", [jam(seed, plain, 30) for seed in few])
        for name, firmware in {
            "Jam": plain,
            "Jam, extremes kept": replace(plain, extremes=True, remembers=True),
            "Jam, fault kept": replace(plain, fault=True, remembers=True),
        }.items():
            report(f"{name}, {period_s} s", [jam(seed, firmware) for seed in few])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
