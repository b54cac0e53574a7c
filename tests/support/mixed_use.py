"""Worn packs from the simulator, used as people use them: a little or a lot, and then not for days."""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from random import Random

import msgspec

from services.simulator.designs import DESIGNS, Design
from services.simulator.faults import HighResistance, LostCapacity
from services.simulator.pack import SimulatedPack
from services.simulator.protectors import UV
from services.simulator.sensors import Sensors
from services.simulator.usage import Activity, Charge, Discharge, Pulses, Rest
from twin import Profile, Sample

HOUR_S, DAY_S = 3600, 86_400
PERIOD_S = 30
_SETTLES_S = 1500  # five times the cells' slowest time constant

MIXED_DESIGNS = (
    DESIGNS["vacuum"],
    replace(DESIGNS["vacuum"], name="lamp", cells=4, chemistry="nca", cell_ohm=0.04, load_a=1.2),
    DESIGNS["radio"],
)


class Silence(Rest):
    """Switched off: nothing is sent."""


class Flat(Rest):
    """Left lying after the protector has cut."""


def mixed_use(design: Design, rng: Random, deep_share: float) -> Iterator[Activity]:
    """Endless outings of one to three loads. `deep_share` of them end flat, the others above 30 %."""
    while True:
        floors = sorted((rng.uniform(0.3, 0.8) for _ in range(rng.randint(1, 3))), reverse=True)
        for until_soc in floors:
            amps = design.load_a * rng.choice((0.4, 0.7, 1.0, 1.3))
            pulses = Pulses(1.5 * amps, on_s=8, every_s=47) if rng.random() < 0.25 else None
            yield Discharge(amps, until_soc=until_soc, pulses=pulses)
            yield Rest(rng.uniform(60, 1200))
        if rng.random() < deep_share:
            yield Discharge(design.load_a * rng.choice((0.7, 1.0)))
            yield Flat(rng.uniform(300, 1800))
        elif rng.random() < 0.3:
            yield Silence(rng.uniform(2, 20) * HOUR_S)
        yield Charge(for_s=rng.uniform(0.4, 0.8) * HOUR_S) if rng.random() < 0.25 else Charge(linger_s=300)
        yield Silence(rng.uniform(2, 6) * DAY_S if rng.random() < 0.15 else rng.uniform(6, 30) * HOUR_S)
        yield Rest(3 * PERIOD_S)


@dataclass(frozen=True)
class Log:
    profile: Profile
    health: float  # the truth that `soh` estimates
    samples: list[Sample]
    flat_ts: frozenset[float]  # the samples between a cut and the next charge

    def ending_at_cuts(self) -> "Log":
        """As sent by a pack whose radio is behind its protector."""
        return replace(self, samples=[sample for sample in self.samples if sample.ts not in self.flat_ts])

    def through_poor_adc(self, seed: int) -> "Log":
        """Cells up to 15 mV off and in 10 mV steps; current up to 2 % and C/100 off."""
        rng = Random(seed)
        offsets_v = [rng.uniform(-0.015, 0.015) for _ in self.samples[0].cells]
        gain, offset_a = rng.uniform(0.98, 1.02), rng.uniform(-0.01, 0.01) * self.profile.capacity_ah

        def misread(sample: Sample) -> Sample:
            cells = tuple(round(volts + off, 2) for volts, off in zip(sample.cells, offsets_v, strict=True))
            return msgspec.structs.replace(sample, cells=cells, current=gain * sample.current + offset_a)

        return replace(self, samples=[misread(sample) for sample in self.samples])


def mixed_log(
    design: Design,
    seed: int,
    days: float = 21,
    capacity_share: float = 1.0,
    deep_share: float = 0.2,
    weak_cell: int | None = None,
) -> Log:
    """A pack whose cells hold about `capacity_share` of their rating, and `weak_cell` 15 % less."""
    rng = Random(f"{design.name}/{seed}")
    pack = SimulatedPack(
        f"{design.name}-{seed}",
        design,
        seed=seed,
        soc=rng.uniform(0.85, 0.95),
        usage=mixed_use(design, rng, deep_share),
        sensors=Sensors(connections=False),
        ambient_c=rng.uniform(15, 30),
    )
    for number, cell in enumerate(pack.cells, 1):
        share = capacity_share * rng.gauss(1, 0.01)
        pack.inject(LostCapacity(number, 1 - share * design.capacity_ah / cell.capacity_ah))
        pack.inject(HighResistance(number, 1 + 2.5 * (1 - capacity_share)))
    if weak_cell:
        pack.inject(LostCapacity(weak_cell, 0.15))
    health, sent = _health(pack), list(_telemetry(pack, days))
    flat_ts = frozenset(sample.ts for sample, flat in sent if flat)
    return Log(Profile(**design.profile()), health, [sample for sample, _ in sent], flat_ts)


def _health(pack: SimulatedPack) -> float:
    """The share of its rating that the weakest cell gives at 25 °C, and 1C or the usual load if less."""
    design, step_s = pack.design, 2.0
    amps = min(design.capacity_ah, design.load_a)
    cell = copy(min(pack.cells, key=lambda cell: cell.capacity_ah))
    cell.soc, seconds = 1.0, 0.0
    while cell.volts(-amps) > pack.protector.limits[UV].level:
        cell.advance(-amps, step_s, 25.0)
        seconds += step_s
    return amps * seconds / HOUR_S / design.capacity_ah


def _telemetry(pack: SimulatedPack, days: float) -> Iterable[tuple[Sample, bool]]:
    """Each sample, and whether the pack was flat then."""
    end_ts = pack.ts + days * DAY_S
    while pack.ts < end_ts:
        sent, activity = pack.sample_at(pack.ts + PERIOD_S), pack.activity
        if isinstance(activity, Silence):
            # Nothing changes in a settled pack, so its clock jumps.
            pack.run_until(pack.ts + _SETTLES_S)
            pack.ts += round(activity.for_s) - _SETTLES_S
            continue
        is_cut = not pack.protector.allows_discharge and not isinstance(activity, Charge)
        sample = Sample(sent["ts"], tuple(sent["cells"]), sent["current"], tuple(sent["temps"]), pack.name)
        yield sample, is_cut or isinstance(activity, Flat)
