"""`weak_cell`: one cell is drifting from its neighbours, or stands far from them, day after day."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import msgspec
from pydantic import Field, PositiveFloat

from twin.cells.readout import Health
from twin.events import Event, Rule
from twin.health import diagnosis
from twin.health.drift import DAY_S, RESISTANCE, Drift
from twin.health.rules.base import AlertRule, Finding, Verdict
from twin.health.sensors import SensorCheck
from twin.sample import Sample

if TYPE_CHECKING:
    from twin.health.alerts import Alerts

_LOOK_EVERY_S = 60
_REVIEW_EVERY_S = 3600
_STEADY_V = 0.03  # a spread that moved by more since the last sample may be a stray reading
_LEAST_STEP = 0.3  # of the pack's scale of current
_LONGEST_STEP_S = 90
_MISFITS_TO_RESTART = 30  # looks at another number of cells: the pack was rebuilt
_SURE_SIGMAS = 4
_FORGET_S = 90 * DAY_S  # for a pack that never returns to where its weak cell showed


class Suspect(msgspec.Struct, gc=False):
    since_ts: float
    seen_ts: float
    series: int = 0  # of the drift record: where it last showed, and so where it must be seen to recover
    finding: Finding | None = None  # once it is confirmed


class CellWatch(msgspec.Struct):
    look_ts: float = 0.0
    step_ts: float = 0.0
    review_ts: float = 0.0
    misfits: int = 0
    drift: Drift | None = None
    low: dict[int, Suspect] = {}  # by index
    resistive: dict[int, Suspect] = {}
    faded: dict[int, Suspect] = {}


class WeakCell(AlertRule):
    deviation_mv: PositiveFloat = 30  # under the middle cell, if it is also sinking
    extra_resistance: PositiveFloat = 0.5  # as a share of the middle cell's
    lost_capacity: float = Field(0.1, gt=0, lt=1)  # as a share of the middle cell's
    for_s: PositiveFloat = 43_200

    def check(self, pack: Alerts, sample: Sample, events: Sequence[Event]) -> Verdict:
        watch, sensors, ts = pack.memory.cell_watch, pack.sensors, sample.ts
        previous, amps = sensors.previous, sample.current
        if previous is None:
            watch.look_ts = watch.review_ts = ts
        elif (
            amps is not None
            and previous.current is not None
            and abs(amps - previous.current) >= _LEAST_STEP * sensors.scale_a
        ):
            if ts - watch.step_ts >= _LOOK_EVERY_S and ts - previous.ts <= _LONGEST_STEP_S:
                _look_at_step(watch, sensors, ts, amps, previous.current)
        elif ts - watch.look_ts >= _LOOK_EVERY_S:
            _look_at_level(watch, sensors, ts, amps)
        if ts - watch.review_ts < _REVIEW_EVERY_S or (drift := watch.drift) is None:
            return None

        watch.review_ts = ts
        for key in [key for key, series in drift.series.items() if series.read()]:
            if key == RESISTANCE:
                weak = diagnosis.resistive_cells(
                    drift.series[key], self.extra_resistance, drift.largest_step_v
                )
                self._weigh(watch.resistive, weak, drift, key, self.extra_resistance)
            else:
                weak = diagnosis.low_cells(drift.series[key], self.deviation_mv)
                self._weigh(watch.low, weak, drift, key, self.deviation_mv)

        if health := pack.cells.health:
            self._weigh_capacities(watch.faded, health, ts)

        # The later wins: lost capacity can explain a low reading, and resistance can explain either.
        suspects = (*watch.low.items(), *watch.faded.items(), *watch.resistive.items())
        findings = {index: suspect.finding for index, suspect in suspects if suspect.finding}
        if not suspects and Rule.WEAK_CELL in pack.memory.open:
            watch.drift = None  # the pack was mended, so its past is no baseline
        return list(findings.values())

    def _weigh_capacities(self, suspects: dict[int, Suspect], health: Health, ts: float) -> None:
        """The cell model compares the cells over every stretch of charge, so this needs no deep cycle."""
        losses = diagnosis.capacity_losses(health)
        for index, (loss, sigma) in enumerate(losses):
            if loss >= max(self.lost_capacity, _SURE_SIGMAS * sigma):
                suspect = suspects.setdefault(index, Suspect(ts, ts))
                if ts - suspect.since_ts >= self.for_s:
                    message = diagnosis.explain_loss(index, loss)
                    suspect.finding = Finding(
                        message, key=str(index + 1), cell=index + 1, reason="lost_capacity"
                    )
        for index, suspect in list(suspects.items()):
            held_from = self.lost_capacity * (diagnosis.RECOVERED if suspect.finding else 1)
            if index >= len(losses) or losses[index][0] < held_from:
                del suspects[index]

    def _weigh(
        self, suspects: dict[int, Suspect], weak: list[int], drift: Drift, key: int, limit: float
    ) -> None:
        """Follow a new reading. It takes a second one, `for_s` later, to confirm a suspect."""
        ts = drift.series[key].latest_ts
        for index in weak:
            suspect = suspects.setdefault(index, Suspect(ts, ts, key))
            suspect.series, suspect.seen_ts = key, ts
            if ts - suspect.since_ts >= self.for_s:
                cause, message = diagnosis.explain(drift, key, index, limit)
                suspect.finding = Finding(message, key=str(index + 1), cell=index + 1, reason=cause)

        for index, suspect in list(suspects.items()):
            looked_again = drift.series[suspect.series].latest_ts > suspect.seen_ts
            if (
                index not in weak
                and (looked_again or ts - suspect.seen_ts > _FORGET_S)
                and (suspect.finding is None or diagnosis.has_recovered(drift, key, index, limit))
            ):
                del suspects[index]


def _look_at_level(watch: CellWatch, sensors: SensorCheck, ts: float, amps: float | None) -> None:
    watch.look_ts = ts
    cells, before = sensors.complete, sensors.complete_before
    if (drift := _drift_of(watch, sensors)) and (
        abs(max(cells) - min(cells) - max(before) + min(before)) <= _STEADY_V
    ):
        drift.add_level(ts, cells, amps or 0.0, 0.0 if amps is None else sensors.load, sensors.curve)


def _look_at_step(watch: CellWatch, sensors: SensorCheck, ts: float, amps: float, before_a: float) -> None:
    watch.step_ts = ts
    lighter, heavier, step_a = sensors.complete_before, sensors.complete, amps - before_a
    if abs(amps) < abs(before_a):
        lighter, heavier, step_a = heavier, lighter, -step_a
    # Near a knee the emptiest or fullest cell moves most, whatever its resistance.
    bands_v = sensors.curve.bands_v
    if (drift := _drift_of(watch, sensors)) and bands_v[1] < min(lighter) and max(lighter) < bands_v[-1]:
        drift.add_step(ts, lighter, heavier, step_a)


def _drift_of(watch: CellWatch, sensors: SensorCheck) -> Drift | None:
    """The record that the last two samples belong in, if any. It starts afresh if the pack has changed."""
    cells, drift, flat = len(sensors.complete), watch.drift, sensors.curve.flat
    if cells < 2 or cells != len(sensors.complete_before) or sensors.frozen:
        return None
    if drift is not None and drift.cells != cells:
        watch.misfits += 1
        if watch.misfits < _MISFITS_TO_RESTART:
            return None
    if drift is None or drift.cells != cells or drift.flat != flat:
        drift = watch.drift = Drift(cells, flat)
        watch.low, watch.resistive = {}, {}
    watch.misfits = 0
    return drift
