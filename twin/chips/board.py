"""A pack's protector and charger, working as one."""

from __future__ import annotations

from operator import attrgetter
from typing import TYPE_CHECKING, cast

import msgspec

from twin.cells.model import CellModel
from twin.chips import states, trail
from twin.chips.balancer import (
    Balancer,
    BalancerMemory,
    balance,
    cell_numbers,
    side_currents_a,
    would_balance,
)
from twin.chips.balancing import BalanceRule
from twin.chips.charger import CHARGING, Charger, ChargerMemory
from twin.chips.design import ChargePlan, design_of
from twin.chips.limits import Limit
from twin.chips.observer import GAP_S, POWERED_V, Observation, Observer, ObserverMemory
from twin.chips.protector import Protector, ProtectorMemory
from twin.chips.report import Mismatch, Report
from twin.chips.silence import Silence
from twin.chips.tables import Fet, ProtectorDesign
from twin.events import Event, Phase, Protection
from twin.sample import Sample
from twin.state import ChargerState, ProtectorState

if TYPE_CHECKING:
    from twin.profile import Profile

__all__ = ["Board", "BoardMemory", "ChargePlan"]

_NO_PROTECTOR = ProtectorDesign("generic", ())  # for the faults of a pack whose profile names none


class BoardMemory(msgspec.Struct, omit_defaults=True):
    """A part is None until a sample needs it, which keeps a quiet pack small."""

    observer: ObserverMemory = msgspec.field(default_factory=ObserverMemory)
    protector: ProtectorMemory | None = None
    charger: ChargerMemory | None = None
    protector_balancer: BalancerMemory | None = None  # also follows a pack that reports its own balancing
    charger_balancer: BalancerMemory | None = None
    side_currents_a: tuple[float, ...] | None = None
    mismatches: dict[str, Mismatch] = {}


class Board:
    __slots__ = (
        "_calm", "_design", "balance_rule", "balancing", "charge_plan", "charging_since_ts", "limits",
        "memory", "mismatches", "phase", "side_currents_a", "tripped",
    )  # fmt: skip

    def __init__(self, profile: Profile, memory: BoardMemory | None = None) -> None:
        self._design = design = design_of(profile)
        self.memory = memory or BoardMemory()
        self.charge_plan: ChargePlan | None = design.charge_plan
        self.limits: tuple[Limit, ...] = design.limits  # of both chips, with this pack's narrowed bands
        self.mismatches: tuple[Event, ...] = ()  # those that the pack has not yet disproved
        self._publish(relearnt=True, rejudged=True)

    def step(self, sample: Sample, cells: CellModel, events: list[Event], cells_lost: bool = False) -> None:
        """Follow one sample. `cells` has not seen it yet, so it can tell what was about to happen.

        With `cells_lost`, its unknown cells are the telemetry's fault, and so no open wire.
        """
        observer = self.memory.observer
        last = observer.last
        if (
            observer.trail
            and last
            and observer.trail.is_silence(sample.ts - last.ts, self._design.offline_after_s)
        ):
            self._step_chips(sample, cells, events, cells_lost, self._silence())
            observer.trail = last = None
        elif self._calm and self._is_quiet(sample):
            observer.earlier, observer.last = last, sample
            if sample.current is not None and -sample.current > observer.peak_a:
                observer.peak_a = -sample.current
        else:
            self._step_chips(sample, cells, events, cells_lost)
        if observer.last is sample:
            observer.trail = trail.extended(observer.trail, sample, last, self._design.rest_a)

    def fall_silent(self, until_ts: float, events: list[Event]) -> None:
        """The pack has sent nothing more by `until_ts`."""
        if self._design.protector and (silence := self._silence()):
            protector, _ = self._chips()
            assert protector is not None
            report = Report(silence.last, self.memory.mismatches)
            protector.fall_silent(silence, until_ts, report)
            events += report.events
            self._publish(relearnt=False, rejudged=False)

    def forget_battery(self) -> None:
        """Its chips have gone with it. Trips and balancing are left to end by the new readings."""
        memory = self.memory
        memory.mismatches.clear()
        for guards in [chip.guards for chip in (memory.protector, memory.charger) if chip]:
            guards.learnt, guards.overruled = {}, []

    def _silence(self) -> Silence | None:
        """That which follows the last sample, if it was under load."""
        observer = self.memory.observer
        last, discharge = observer.last, observer.trail
        if last is None or discharge is None or discharge.loaded_ts != last.ts:
            return None
        return Silence(last, discharge, (observer.doubted or last).ts)

    def _is_quiet(self, sample: Sample) -> bool:
        """Whether a calm board would stay just as it is. Nearly every sample ends here."""
        design, last, current = self._design, self.memory.observer.last, sample.current
        if sample.balancing or sample.fault:
            return False
        if design.charger and _may_be_plugged(sample, design.rest_a):
            return False
        if last is not None:
            stops = current is not None and last.current and abs(current) <= design.rest_a < abs(last.current)
            if stops or sample.ts - last.ts > GAP_S:
                return False
        if not (design.protector or design.charger) or design.unbled.holds(sample):
            return True
        rule, cells_v = design.protector_rule, cast("tuple[float, ...]", sample.cells)
        return rule is not None and design.envelope.holds(sample) and not would_balance(rule, cells_v)

    def _step_chips(
        self,
        sample: Sample,
        cells: CellModel,
        events: list[Event],
        cells_lost: bool,
        silence: Silence | None = None,
    ) -> None:
        design, memory = self._design, self.memory
        protector, charger = self._chips()
        learnt_before, judged_before = self._learnt(), list(memory.mismatches.values())
        report = Report(sample, memory.mismatches)

        blocked = set(memory.protector.open_fets) if memory.protector else set()
        if self.phase in (Phase.FULL, Phase.STOPPED):
            blocked.add(Fet.CHARGE)
        seen = Observer(design, memory.observer).observe(sample, cells, blocked, cells_lost, silence)
        stop_explained = charger is not None and charger.check_guards(seen, report)
        stop_explained |= silence is not None and not silence.is_brief(sample.ts)
        if protector is None:
            self._follow_faults(seen, report)
        elif (
            seen.stopped
            or silence
            or memory.mismatches
            or not (protector.calm and design.envelope.holds(sample))
        ):
            protector.step(seen, report, stop_explained)
        if charger:
            charger.follow_phase(
                seen, report, cut_off=bool(memory.protector and Fet.CHARGE in memory.protector.open_fets)
            )
        self._balance(seen, report)

        events += sorted(report.events, key=attrgetter("ts"))
        self._publish(self._learnt() != learnt_before, list(memory.mismatches.values()) != judged_before)

    def _follow_faults(self, seen: Observation, report: Report) -> None:
        memory = self.memory
        if seen.fault or memory.protector:
            faults = memory.protector or ProtectorMemory()
            Protector(_NO_PROTECTOR, faults).follow_faults(seen, report)
            memory.protector = faults if faults.guards.trips else None

    def _chips(self) -> tuple[Protector | None, Charger | None]:
        design, memory = self._design, self.memory
        protector = charger = None
        if design.protector:
            memory.protector = memory.protector or ProtectorMemory()
            protector = Protector(design.protector, memory.protector)
        if design.charger:
            memory.charger = memory.charger or ChargerMemory()
            charger = Charger(design.charger, memory.charger)
        return protector, charger

    def _learnt(self) -> list[tuple[float, float]]:
        chips = (self.memory.protector, self.memory.charger)
        return [ends for chip in chips if chip for ends in chip.guards.learnt.values()]

    def _balance(self, seen: Observation, report: Report) -> None:
        memory, balancers = self.memory, self._balancers()
        charging = memory.charger is not None and memory.charger.phase in CHARGING
        balance(balancers, seen, memory.protector.guards.trips if memory.protector else (), charging, report)
        for balancer in balancers:
            balancer.check_effect(seen, self._design.capacity_ah, report)
        memory.side_currents_a = side_currents_a(balancers, seen, charging)

    def _balancers(self) -> list[Balancer]:
        memory, protector, charger = self.memory, self._design.protector, self._design.charger
        balancers = []
        if charger and charger.balancing:
            memory.charger_balancer = memory.charger_balancer or BalancerMemory()
            balancers.append(Balancer(charger.part, charger.balancing, memory.charger_balancer))
        part, balancing = (protector.part, protector.balancing) if protector else (None, None)
        if balancing or not balancers:
            memory.protector_balancer = memory.protector_balancer or BalancerMemory()
            balancers.append(Balancer(part, balancing, memory.protector_balancer))
        return balancers

    def _publish(self, relearnt: bool, rejudged: bool) -> None:
        """Bring what the rest of the twin reads up to date with the memory."""
        design, memory = self._design, self.memory
        protector, charger = memory.protector, memory.charger
        by_protector, by_charger = memory.protector_balancer, memory.charger_balancer
        parts = (memory.observer, protector, charger, by_protector, by_charger)
        self._calm = not memory.mismatches and all(part.calm for part in parts if part)
        if self._calm and protector:  # an emptied dict keeps its table, and a twin has little room
            protector.guards.trips, protector.guards.approaches, protector.unexplained = {}, {}, {}
        trips = [*(protector.guards.trips if protector else ()), *(charger.guards.trips if charger else ())]
        self.tripped: tuple[Protection, ...] = tuple(dict.fromkeys(trips))
        self.phase: Phase | None = charger.phase if charger else Phase.IDLE if design.charger else None
        self.charging_since_ts: float | None = charger.started_ts if charger else None

        protector_mask = by_protector.mask if by_protector else 0
        charger_mask = by_charger.mask if by_charger else 0
        self.balancing: tuple[int, ...] = cell_numbers(protector_mask | charger_mask)
        self.side_currents_a = memory.side_currents_a  # None while every cell has the pack's current
        charger_leads = charger_mask or (self.phase in CHARGING and not protector_mask)
        rule = (
            (design.charger_rule if charger_leads else None) or design.protector_rule or design.charger_rule
        )
        self.balance_rule: BalanceRule | None = rule

        if relearnt and (protector or charger):
            narrowed = tuple(limit for chip in self._chips() if chip for limit in chip.guards.limits())
            self.limits = narrowed if narrowed != design.limits else design.limits
        if rejudged:
            self.mismatches = tuple(mismatch.event() for mismatch in memory.mismatches.values())

    def protector_state(self) -> ProtectorState | None:
        return states.of_protector(self._design, self.memory.protector, self.limits)

    def charger_state(self) -> ChargerState | None:
        return states.of_charger(self._design, self.memory.charger, self.limits)

    def caveats(self) -> list[str]:
        memory = self.memory
        return list(states.caveats(self._design, memory.observer, memory.protector, memory.charger))


def _may_be_plugged(sample: Sample, rest_a: float) -> bool:
    powered = sample.vin is not None and sample.vin > POWERED_V
    pins = sample.bat_stat or sample.b0_sat or sample.b1_sat or sample.led not in (None, "off")
    return bool(sample.charger or powered or pins or (sample.current or 0.0) > rest_a)
