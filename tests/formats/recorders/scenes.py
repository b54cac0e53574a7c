"""Simulated packs whose twins have learnt something by the time that they are saved."""

from dataclasses import dataclass, field, replace

from services.simulator.designs import DESIGNS, Design
from services.simulator.faults import HighResistance, LostCapacity, SelfDischarge, ShortedFet
from services.simulator.pack import SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.usage import Charge, Discharge, Pulses, Rest

HOUR_S, DAY_S = 3600, 86_400
REPORTS_ALL = Sensors(fets=True, balancing=True)
VACUUM, RADIO, TRACKER, SCANNER = (DESIGNS[name] for name in ("vacuum", "radio", "tracker", "scanner"))
_BMS = {"part": "generic", "uv_v": 3.0, "uv_release_v": 3.2, "ov_v": 4.25}


@dataclass(frozen=True)
class Scene:
    """A pack lives through `past`, is saved `saved_after_s` into `present`, and goes on for `next_s`."""

    design: Design
    past: list
    present: list
    saved_after_s: float
    next_s: float
    period_s: float = 10
    options: dict = field(default_factory=dict)  # of `SimulatedPack`
    profile: dict | None = field(default_factory=dict)  # changes to the design's own; `None` for no profile
    has_current: bool = True

    def profile_table(self):
        if self.profile is None:
            return None
        table = {"name": self.design.name} | self.design.profile() | self.profile
        return {key: value for key, value in table.items() if value is not None}

    def samples(self, name, **options):
        """Those before the save, and those after it."""
        pack = SimulatedPack(name, self.design, usage=self.past + self.present, **self.options | options)
        before, after = [], []
        while pack.activity is not self.present[0]:
            before += pack.samples(self.period_s, self.period_s)
        before += pack.samples(self.saved_after_s, self.period_s)
        after += pack.samples(self.next_s, self.period_s)
        if not self.has_current:
            for sample in before + after:
                del sample["current"]
        return before, after


def deep_cycles(amps, count):
    return [Rest(300), Discharge(amps), Rest(900), Charge(), Rest(900)] * count


def worn(design, share, **options):
    return {"faults": [LostCapacity(cell + 1, share) for cell in range(design.cells)]} | options


SCENES = {
    "worn-mid-discharge": Scene(
        VACUUM, deep_cycles(5, 4), [Discharge(5), Rest(300), Charge()], 600, 1500, options=worn(VACUUM, 0.25)
    ),
    "worn-mid-charge": Scene(
        SCANNER,
        [*deep_cycles(1.5, 3), Discharge(1.5), Rest(600)],
        [Charge(), Rest()],
        HOUR_S,
        1.5 * HOUR_S,
        period_s=20,
        options=worn(SCANNER, 0.2, sensors=REPORTS_ALL),
    ),
    "worn-full-at-rest": Scene(
        TRACKER,
        deep_cycles(0.8, 4),
        [Rest(1200), Discharge(1.0), Rest()],
        900,
        HOUR_S,
        options=worn(TRACKER, 0.35, sensors=REPORTS_ALL),
    ),
    "one-worn-cell": Scene(
        VACUUM,
        deep_cycles(4, 3),
        [Discharge(4, pulses=Pulses(8, 8, 45)), Rest()],
        600,
        1200,
        options={"faults": [LostCapacity(3, 0.2)], "sensors": REPORTS_ALL},
    ),
    "curve-of-another-chemistry": Scene(
        TRACKER, deep_cycles(0.6, 4), [Discharge(0.6), Rest()], HOUR_S, HOUR_S, profile={"chemistry": "nmc"}
    ),
    "heating-towards-a-trip": Scene(
        VACUUM,
        [Rest(300), Discharge(17), Rest(HOUR_S), Charge(), Rest(HOUR_S)] * 2,
        [Discharge(17), Rest()],
        120,
        1200,
        period_s=5,
        options={"ambient_c": 42, "sensors": REPORTS_ALL},
    ),
    "latched-under-voltage": Scene(
        RADIO,
        [*deep_cycles(1.5, 2), Discharge(1.5, linger_s=0.1)],
        [Discharge(1.5, linger_s=300), Rest(120), Charge()],
        120,
        900,
        options={"sensors": REPORTS_ALL},
    ),
    "latched-inferred-trip": Scene(
        VACUUM, [*deep_cycles(6, 1), Discharge(6)], [Rest(300), Charge()], 60, 900
    ),
    "latched-over-current": Scene(
        VACUUM,
        [Rest(60), Discharge(5, for_s=305)],
        [Discharge(26, linger_s=120), Rest(60), Discharge(5)],
        40,
        300,
        period_s=2,
        options={"sensors": REPORTS_ALL},
    ),
    "failed-protector": Scene(
        RADIO,
        [Rest(300), Discharge(1.5)],
        [Rest(300), Charge()],
        60,
        900,
        options={"soc": 0.5, "faults": [ShortedFet()]},
    ),
    "balancing-by-protector": Scene(
        RADIO,
        [Rest(300)],
        [Charge(linger_s=1800), Rest(300), Discharge(1.2)],
        2400,
        2 * HOUR_S,
        period_s=20,
        options={"soc": (0.6, 0.72)},
    ),
    "balancing-by-charger": Scene(
        DESIGNS["lantern"],
        [Rest(300)],
        [Charge()],
        1800,
        2 * HOUR_S,
        period_s=20,
        options={"soc": (0.1, 0.8)},
    ),
    "weak-cell-suspected": Scene(
        VACUUM, [], [Rest()], 2 * DAY_S, DAY_S, 600, {"soc": 0.7, "faults": [SelfDischarge(4, 0.02)]}
    ),
    "weak-cell-confirmed": Scene(
        VACUUM,
        [Discharge(4, for_s=240), Rest(360), Charge(for_s=760), Rest(2 * HOUR_S)] * 24,
        [Rest(300), Discharge(4), Rest()],
        120,
        HOUR_S,
        period_s=30,
        options={"soc": 0.6, "faults": [HighResistance(2, 2.5)]},
    ),
    "no-current-sensor": Scene(
        RADIO,
        deep_cycles(1.5, 2),
        [Discharge(1.5), Rest()],
        2400,
        HOUR_S,
        options={"sensors": REPORTS_ALL},
        has_current=False,
    ),
    "guessed-chemistry": Scene(
        RADIO,
        deep_cycles(1.5, 3),
        [Discharge(1.5), Rest()],
        2400,
        1800,
        options=worn(RADIO, 0.15),
        profile={"chemistry": None},
    ),
    "no-profile": Scene(
        RADIO, [Rest(300)], [Discharge(1.2)], 1200, 600, options={"soc": (0.6, 0.85)}, profile=None
    ),
    "96-cells": Scene(
        replace(VACUUM, name="car", cells=96, capacity_ah=50, cell_ohm=0.0015, protector=None),
        [Rest(300), Discharge(50, until_soc=0.05), Rest(900), Charge(cell_v=4.15), Rest(900)] * 2,
        [Discharge(50, until_soc=0.01), Rest()],
        1800,
        1500,
        period_s=30,
        options={"faults": [LostCapacity(80, 0.12)]},
        profile={"protector": _BMS},
    ),
}
