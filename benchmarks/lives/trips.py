"""Single runs into a voltage limit, of cells that a twin has never seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import Literal

from benchmarks.lives.ageing import Ageing, Specimen
from benchmarks.lives.cell import Cell, Step, full_charge
from benchmarks.lives.fleet import START_TS
from benchmarks.lives.loads import steady
from benchmarks.lives.makes import Make
from benchmarks.lives.recorder import Recorder, Row, Sensors

# Health, C-rate, ambient °C, and the state of charge at the start.
_DISCHARGES = (
    (1.0, 0.5, 25, 1.0),
    (1.0, 3.0, 25, 1.0),
    (1.0, 1.0, 4, 1.0),
    (0.92, 1.0, 25, 0.6),
    (0.88, 2.0, 43, 1.0),
    (0.85, 0.5, 8, 0.75),
    (0.8, 1.0, 25, 1.0),
    (0.75, 2.0, 25, 0.8),
    (0.72, 1.0, 4, 1.0),
    (0.65, 1.0, 25, 1.0),
)
_CHARGES = (
    (1.0, 0.5, 25, 0.0),
    (1.0, 1.0, 25, 0.35),
    (0.9, 0.7, 43, 0.0),
    (0.88, 0.5, 6, 0.0),
    (0.8, 0.3, 25, 0.5),
    (0.7, 0.7, 25, 0.0),
)
# A run that trips almost at once leaves nothing to forecast. It is also how SPMe fails, when a cold or heavy
# load empties its electrolyte.
_SHORTEST_S = 400


@dataclass(frozen=True)
class Run:
    name: str
    target: Literal["under_voltage", "over_voltage"]
    profile: str
    start_ts: int
    end_ts: int
    rows: list[Row]


def runs(make: Make) -> Iterator[Run]:
    rng = Random(make.name)
    both = (
        *(_discharge(make, rng, *case) for case in _DISCHARGES),
        *(_charge(make, rng, *c) for c in _CHARGES),
    )
    return (run for run in both if run.end_ts - run.start_ts >= _SHORTEST_S)


def _discharge(make: Make, rng: Random, health: float, c_rate: float, ambient_c: float, soc: float) -> Run:
    recorder = _prepared(make, rng, health, ambient_c, soc)
    limit_v = round(min(3.2, make.empty_v + rng.choice((0, 0.1, 0.2))), 2)
    discharge = recorder.discharge(steady(c_rate)(rng), limit_v)
    name = _name(make, "uv", health, c_rate, ambient_c, soc)
    profile = make.profile(uv_v=limit_v)
    return Run(name, "under_voltage", profile, discharge.rows[0].ts, discharge.end_ts, recorder.rows)


def _charge(make: Make, rng: Random, health: float, c_rate: float, ambient_c: float, soc: float) -> Run:
    recorder = _prepared(make, rng, health, ambient_c, soc)
    limit_v = round(make.full_v - rng.choice((0.01, 0.03, 0.05, 0.1)), 2)
    first = len(recorder.rows)
    recorder.run(Step(c_rate, hold_v=limit_v + 0.01, taper_c_rate=0.9 * c_rate))
    rows = recorder.rows
    last = next((index for index in range(first, len(rows)) if rows[index].volts > limit_v), len(rows) - 1)
    name = _name(make, "ov", health, c_rate, ambient_c, soc)
    start_ts = rows[min(first, last)].ts
    return Run(name, "over_voltage", make.profile(ov_v=limit_v), start_ts, rows[last].ts, rows[: last + 1])


def _prepared(make: Make, rng: Random, health: float, ambient_c: float, soc: float) -> Recorder:
    """A rested cell, whose log has up to two samples so far."""
    ageing = Ageing(series_ohm_ah=rng.choice((0.02, 0.05, 0.1, 0.2)), kinetics_growth=rng.uniform(0.3, 1.5))
    specimen = Specimen(make, ageing, 1.0, make.empty_v, rng)
    wear = specimen.wear_at(health)
    cell = Cell(make, specimen.condition(wear))
    cell.run(full_charge(make))
    if soc < 1:
        cell.run(Step(-1.0, 3600 * (1 - soc) * specimen.health(wear), cut_v=make.empty_v))
    sensors = Sensors(period_s=rng.choice((2, 5, 10, 20)), has_probe=rng.random() < 0.8)
    recorder = Recorder(cell, sensors, START_TS, rng)
    recorder.sleep(0, specimen.condition(wear), ambient_c)
    if rng.random() < 0.7:
        recorder.run(Step(0, 2 * sensors.period_s))
    return recorder


def _name(make: Make, limit: str, health: float, c_rate: float, ambient_c: float, soc: float) -> str:
    return f"{make.name}-{limit}-h{100 * health:.0f}-{c_rate:g}C-t{ambient_c}-s{100 * soc:.0f}".replace(
        ".", "_"
    )
