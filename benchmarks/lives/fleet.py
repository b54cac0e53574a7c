"""A fleet's history: some packs live one after another, then new ones of all ages are each run flat once."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from random import Random
from typing import Literal

from benchmarks.lives import questions
from benchmarks.lives.ageing import Ageing, Specimen
from benchmarks.lives.cell import Cell, Step, full_charge
from benchmarks.lives.loads import Load, steady
from benchmarks.lives.makes import Make
from benchmarks.lives.questions import Checkup, Question
from benchmarks.lives.recorder import Discharge, Recorder, Row, Sensors

START_TS = 1_700_000_000
_HOUR_S, _DAY_S = 3600, 86_400
_RETIRED_HEALTH = 0.74
_NEW_HEALTHS = (1.0, 0.97, 0.93, 0.9, 0.86, 0.82, 0.78, 0.74)
_BREAK_CHANCE = 0.05  # of some days off, after which a cell has part of its lost capacity back for a while
_RECOVERED_SHARE, _RECOVERY_KEPT = 0.06, 0.6  # of its wear; from one cycle to the next


def fixed(ambient_c: float) -> Callable[[Random], float]:
    return lambda rng: rng.gauss(ambient_c, 0.7)


def between(low_c: float, high_c: float) -> Callable[[Random], float]:
    return lambda rng: rng.uniform(low_c, high_c)


@dataclass(frozen=True)
class Fleet:
    use: str
    make: Make
    ageing: Ageing = field(default_factory=Ageing)
    load: Load = field(default=steady(1.0))
    usual_c_rate: float = 1.0
    ambient_c: Callable[[Random], float] = field(default=fixed(24))
    cut_v: float | None = None  # if not the make's
    charge_c_rate: float = 0.7
    partial_share: float = 0.0  # of discharges that stop early; half as many charges do
    logs: Literal["all", "charges", "discharges"] = "all"
    sensors: Sensors = field(default_factory=Sensors)
    lives: int = 3

    @property
    def name(self) -> str:
        return f"{self.make.name}-{self.use}"

    @property
    def limit_v(self) -> float:
        return self.cut_v or self.make.empty_v


class History:
    def __init__(self, fleet: Fleet) -> None:
        self.rows: dict[str, list[Row]] = {}
        self.questions: list[Question] = []
        self._fleet, self._rng = fleet, Random(fleet.name)
        self._run_flat: list[Discharge] = []
        ts = START_TS
        for number in range(1, fleet.lives + 1):
            ts = self._live(f"life{number}", ts, has_elders=number > 1) + _DAY_S
        if self._run_flat:
            for number, health in enumerate(_NEW_HEALTHS, 1):
                self._run_new(f"new{number}", ts, health)

    def _live(self, pack: str, start_ts: int, has_elders: bool) -> int:
        fleet, rng, rated_ah = self._fleet, self._rng, self._fleet.make.rated_ah
        specimen = self._draw_specimen()
        recorder = self._charged(pack, specimen, 0.0, start_ts)
        checkups: list[Checkup] = []
        last_flat: Discharge | None = None
        cycles, recovered, moved_ah, count = 0.0, 0.0, 0.0, 0
        while specimen.health(specimen.wear_after(cycles)) > _RETIRED_HEALTH:
            count += 1
            silence_s, recovered = rng.uniform(0.5, 8) * _HOUR_S, recovered * _RECOVERY_KEPT
            if rng.random() < _BREAK_CHANCE:
                silence_s, recovered = rng.uniform(2, 12) * _DAY_S, _RECOVERED_SHARE
            wear = specimen.wear_after(cycles) * (1 - recovered) * rng.gauss(1, 0.005)
            recorder.sleep(silence_s, specimen.condition(wear), fleet.ambient_c(rng))
            recorder.run(Step(0, 2 * fleet.sensors.period_s))
            woke_ts = recorder.ts

            at_most_ah = rated_ah * rng.uniform(0.2, 0.6) if rng.random() < fleet.partial_share else inf
            discharge = recorder.discharge(
                fleet.load(rng), fleet.limit_v, at_most_ah, fleet.logs != "charges"
            )
            if count > 1:
                ts = discharge.rows[0].ts if discharge.rows else woke_ts
                checkups.append(Checkup(ts, cycles, specimen.health(wear), moved_ah / rated_ah))
            if count > 3 and count % 2 == 0:
                self.questions.append(questions.soh(pack, checkups[-1]))
            if discharge.was_cut and discharge.rows:
                if count > 3 and last_flat:
                    self.questions += questions.known(pack, discharge, last_flat)
                self._run_flat.append(last_flat := discharge)
            cycles += discharge.drawn_ah / rated_ah
            charged_ah = self._recharge(recorder, discharge)
            moved_ah = charged_ah if fleet.logs == "charges" else discharge.drawn_ah
        if has_elders:
            self.questions += questions.cycles_left(pack, checkups)
        return recorder.ts

    def _recharge(self, recorder: Recorder, discharge: Discharge) -> float:
        fleet, rng = self._fleet, self._rng
        logged = fleet.logs != "discharges"
        dead = discharge.was_cut and fleet.sensors.dies_at_cut
        recorder.run(Step(0, rng.randint(120, 1200)), fleet.logs == "all" and not dead)
        charge = full_charge(fleet.make, fleet.charge_c_rate)
        if rng.random() < fleet.partial_share / 2:
            for_s = round(rng.uniform(0.3, 0.6) * _HOUR_S / fleet.charge_c_rate)
            charge = replace(charge, for_s=for_s)
        charged_ah = recorder.run(charge, logged).charge_ah
        recorder.run(Step(0, rng.randint(120, 600)), logged)
        return charged_ah

    def _run_new(self, pack: str, start_ts: int, health: float) -> None:
        fleet = self._fleet
        specimen = self._draw_specimen()
        wear = specimen.wear_at(health)
        recorder = self._charged(pack, specimen, wear, start_ts)
        recorder.sleep(0, specimen.condition(wear), fleet.ambient_c(self._rng))
        recorder.run(Step(0, fleet.sensors.period_s))
        discharge = recorder.discharge(fleet.load(self._rng), fleet.limit_v)
        self.questions += questions.new(pack, discharge, self._run_flat)

    def _draw_specimen(self) -> Specimen:
        fleet = self._fleet
        return Specimen(fleet.make, fleet.ageing, min(1.0, fleet.usual_c_rate), fleet.limit_v, self._rng)

    def _charged(self, pack: str, specimen: Specimen, wear: float, start_ts: int) -> Recorder:
        cell = Cell(self._fleet.make, specimen.condition(wear))
        cell.run(full_charge(self._fleet.make))
        recorder = Recorder(cell, self._fleet.sensors, start_ts, self._rng)
        self.rows[pack] = recorder.rows
        return recorder
