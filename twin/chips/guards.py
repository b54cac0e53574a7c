"""The life of a trip: how the twin runs a chip's table of guards against what a pack shows.

A chip acts in milliseconds, at a threshold known only to a tolerance, and samples come seconds apart. So the
twin does not decide when a guard trips. It looks for evidence, and where the two disagree the pack is right.

                 +------------------ back inside ------------------+
                 v                                                 |
    (start) -> ARMED -- inside the tolerance --> APPROACHING       |
                ^ |                                  |             |
                | +---- evidence ----> TRIPPED <-----+             |
                |                        |  |                      |
                +------- release --------+  +-- conducts on --> OVERRULED

Each state is a collection in `GuardMemory`, and a guard in none is armed. A protection that the pack reports
but the profile lacks goes through the same states, by a stand-in from `tables.UNLISTED`.

1. Evidence. `causes.py` finds it, and `Guards.trip` records it. The first row that applies wins:

    What the pack shows                         Found by              Evidence   Dated at
    its firmware names a fault                  Detector.of_fault     reported   the crossing, or the sample
    its current stops as a signal crosses       Detector.of_stop      any        the crossing
    its telemetry stops as a signal crosses     of_silence            inferred   the crossing
    it returns, with a limit's extreme passed   Detector.of_return    inferred   the start of the silence
    a signal stays past the level for the delay Detector.follow       measured   the end of the delay
    it flags a FET open                         Detector.of_open_fet  reported   the sample

   A silence is judged when the pack goes offline, which is at the latest just before its next sample, so live
   telemetry and a log give the same events. Only a sure trip is told then; the others await the return.
   Whatever shows only on a return is dated at the start of the silence, if it could have happened then.

2. Release. `Guards.follow` asks three questions of the guard's `ends_when`, and the pack picks which counts:

    The pack                      The trip ends if                                  Asked by
    conducts again                any chip within tolerance could have let go       _may_have_ended
    shows neither                 a typical chip would have let go                  open_path
    flags the FET as still open   every chip would have let go, `GRACE_S` ago       has_surely_ended

   A trip that was only inferred, or that a gap has followed, may always have ended. One that was only a guess
   also ends when the firmware blames another protection.

3. Contradiction. A pack that conducts for `GRACE_S` through a trip which cannot have ended raises a mismatch.
   The guard is then overruled, so that one failed FET is one event, until its signal is back inside.

Trips and survivals also narrow down the pack's own thresholds: see `bands.py`.
"""

from collections.abc import Iterator

import msgspec

from twin.chips import bands, wording
from twin.chips.causes import Approach, Cause, Detector
from twin.chips.limits import Band, Limit
from twin.chips.observer import GRACE_S, Observation
from twin.chips.report import Report
from twin.chips.signals import noise, reach
from twin.chips.tables import UNLISTED, ChipDesign, Fact, Fet, Guard
from twin.events import Evidence, Kind, Protection, Readings
from twin.sample import Sample

_RELAXATION = 0.3  # of a signal's reach: how much further it may have recovered between samples


class Trip(msgspec.Struct, gc=False, omit_defaults=True):
    ts: float
    evidence: Evidence
    cell: int | None = None
    cut: bool = False  # the pack has been seen not to conduct
    resting: float | None = None  # the signal's last value while it did not
    unwatched: bool = False  # a gap in telemetry has followed
    named: bool = False  # by the firmware
    conducts_ts: float | None = None  # since when the pack has conducted all the same
    overdue_ts: float | None = None  # since when a FET has stayed open that must have closed


class GuardMemory(msgspec.Struct, gc=False, omit_defaults=True):
    trips: dict[Protection, Trip] = {}
    approaches: dict[Protection, Approach] = {}
    overruled: list[Protection] = []  # the pack ran through these; each is armed again once back inside
    learnt: bands.Learnt = {}
    discharging: bool = False  # as the chip last decided,
    decided_ts: float | None = None  # and when

    @property
    def calm(self) -> bool:
        return not (self.trips or self.approaches or self.overruled)


class Guards:
    """`has_fets` is whether the pack's FET flags speak of this chip."""

    __slots__ = ("_design", "_has_fets", "_memory")

    def __init__(self, design: ChipDesign, memory: GuardMemory, has_fets: bool) -> None:
        self._design, self._memory, self._has_fets = design, memory, has_fets

    def tripped(self) -> Iterator[Guard]:
        trips = self._memory.trips
        yield from (guard for guard in self._design.guards if guard.protection in trips)
        yield from [UNLISTED[protection] for protection in trips if not self._design.guard(protection)]

    def blocks(self, fet: Fet) -> bool:
        return bool(self._memory.trips) and any(fet in guard.opens for guard in self.tripped())

    def limits(self) -> Iterator[Limit]:
        learnt = self._memory.learnt
        return (guard.limit(bands.band(guard, learnt)) for guard in self._design.guards if guard.unit)

    def detector(self, seen: Observation) -> Detector:
        """Starts on a sample."""
        memory = self._memory
        if seen.last is None:
            memory.approaches.clear()
            for trip in memory.trips.values():
                trip.unwatched = True
        if memory.decided_ts is None or seen.ts - memory.decided_ts >= self._design.direction_period_s - 1e-6:
            memory.decided_ts = seen.ts
            memory.discharging = drives(self._design, seen, Fet.DISCHARGE)
        return Detector(seen, memory.approaches, memory.learnt, memory.discharging, self._has_fets)

    def armed(self, guard: Guard) -> bool:
        memory = self._memory
        if guard.protection in memory.trips or guard.protection in memory.overruled:
            return False
        return guard.blind_in.isdisjoint(memory.trips)

    def check(self, guards: tuple[Guard, ...], detector: Detector, report: Report) -> None:
        """Run the delays of `guards` and trip those that end: the soonest first, on a tie the higher."""
        self._rearm(detector.seen)
        due = [cause for guard in guards if (cause := detector.follow(guard, self.armed(guard)))]
        for cause in sorted(due, key=Cause.precedence):
            if self.armed(cause.guard):
                self.trip(cause, detector.seen, report)

    def trip(self, cause: Cause, seen: Observation, report: Report) -> None:
        before = cause.silence.last if cause.silence else seen.last or seen.sample
        if cause.named:
            extreme, undated = seen.extremes.get(cause.guard.signal), not (cause.silence or seen.last)
            message = wording.fault(cause.guard, extreme, undated)
        else:
            message = self._describe(cause, before.current if seen.flow or seen.stopped else None)
        self._record(cause, before, message, report)

    def trip_in_silence(self, cause: Cause, report: Report) -> None:
        """With no sample to show for it yet."""
        assert cause.silence is not None
        self._record(cause, cause.silence.last, self._describe(cause, None), report)

    def take_fault(self, protection: Protection, detector: Detector, report: Report) -> None:
        """The firmware's word confirms a standing trip, or replaces a guess."""
        trips, guard = self._memory.trips, self._design.guard(protection) or UNLISTED[protection]
        if protection in trips:
            trips[protection].named = True
            return
        for other in list(self.tripped()):
            trip = trips[other.protection]
            if other.opens == guard.opens and not (trip.named or trip.evidence is Evidence.MEASURED):
                self.release(other, f"the firmware blames {wording.NAMES[protection]} instead", report)
        self.trip(detector.of_fault(guard), detector.seen, report)

    def _describe(self, cause: Cause, current_a: float | None) -> str:
        current_a = cause.silence.last.current if cause.silence else current_a
        silent = cause.silence is not None
        return wording.trip(self._design.part, cause.guard, cause.evidence, cause.cell, current_a, silent)

    def _record(self, cause: Cause, before: Sample, message: str, report: Report) -> None:
        guard, memory, silent = cause.guard, self._memory, cause.silence is not None
        memory.approaches.pop(guard.protection, None)
        memory.trips[guard.protection] = Trip(
            cause.ts,
            cause.evidence,
            cause.cell,
            cut=silent or cause.named,
            unwatched=silent,
            named=cause.named,
        )
        if cause.passed is not None:
            bands.tripped_by(guard, memory.learnt, cause.passed)
        report.add(
            Kind.TRIP,
            self._design.part,
            message,
            cause.ts,
            protection=guard.protection,
            cell=cause.cell,
            evidence=cause.evidence,
            confidence=cause.confidence,
            before=Readings.of(before),
        )

    def follow(self, guard: Guard, seen: Observation, report: Report, latched: bool = False) -> None:
        """End a trip if the table or the pack says so. While it is `latched`, only the pack can."""
        trip = self._memory.trips[guard.protection]
        if self._conducts(guard, seen):
            if trip.cut and _may_have_ended(guard, trip, seen):
                path = open_path(self._design, guard, trip, seen)
                why = wording.condition(guard, path) if path else "the pack conducts again"
                self.release(guard, why, report)
                return
            trip.conducts_ts = trip.conducts_ts or (seen.ts if trip.cut else trip.ts)
        else:
            self._note_cut(guard, trip, seen, report)

        if not latched and (path := open_path(self._design, guard, trip, seen)):
            if not self._held_open(guard, trip, seen):
                self.release(guard, wording.condition(guard, path), report)
                return
        else:
            trip.overdue_ts = None
        if trip.conducts_ts is not None and seen.ts - trip.conducts_ts >= GRACE_S:
            self._give_way(guard, trip, seen, report)

    def release(self, guard: Guard, why: str, report: Report) -> None:
        trip = self._memory.trips.pop(guard.protection)
        message = wording.ended(guard, why)
        ts = max(report.ts, trip.ts)  # a late upload may fall short of a trip inferred in its absence
        report.add(Kind.RELEASE, self._design.part, message, ts, protection=guard.protection, cell=trip.cell)

    def _conducts(self, guard: Guard, seen: Observation) -> bool:
        if seen.flow in guard.opens:
            return True
        if not self._has_fets or not all(seen.reported(fet) for fet in guard.opens):
            return False
        other_way = Fet.CHARGE if guard.opens[0] is Fet.DISCHARGE else Fet.DISCHARGE
        return not (guard.yields and seen.wants(other_way))

    def _note_cut(self, guard: Guard, trip: Trip, seen: Observation, report: Report) -> None:
        trip.conducts_ts = None
        reported_open = any(seen.reported(fet) is False for fet in guard.opens)
        trip.unwatched = trip.unwatched and not reported_open
        if seen.sample.current is not None or reported_open:
            trip.cut = True
            trip.resting = seen.values.get(guard.signal, trip.resting)
        if seen.stopped in guard.opens and seen.rebounded and trip.evidence is not Evidence.INFERRED:
            report.disprove(self._design.part, "fet_conducts", seen.stopped)

    def _held_open(self, guard: Guard, trip: Trip, seen: Observation) -> bool:
        """A FET that is reported open outranks a typical release level, but not the whole tolerance."""
        if not self._has_fets or seen.flow in guard.opens:
            return False
        others = [other for other in self.tripped() if other is not guard]
        if not all(seen.reported(fet) is False for fet in guard.opens) or any(
            set(guard.opens) <= set(other.opens) for other in others
        ):
            return False
        if not has_surely_ended(guard, seen):
            trip.overdue_ts = None
            return True
        trip.overdue_ts = trip.overdue_ts or seen.ts
        return seen.ts - trip.overdue_ts < GRACE_S

    def _give_way(self, guard: Guard, trip: Trip, seen: Observation, report: Report) -> None:
        """The pack has gone on conducting through a trip."""
        value, memory, part = seen.values.get(guard.signal), self._memory, self._design.part
        if value is None or (trip.cell and guard.unit == "V" and _cell_unknown(trip, seen)):
            self.release(guard, "the pack conducts, so the reading was at fault", report)
            return
        if guard.near != guard.far and abs(value - guard.far) < noise(guard) and seen.flow in guard.opens:
            return  # a threshold at the very end of its tolerance, read with some noise
        fet = seen.flow if seen.flow in guard.opens else guard.opens[0]
        shown = (
            f"{wording.figure(abs(seen.sample.current), 'A')} still flows"
            if seen.flow is fet and seen.sample.current
            else f"the {fet} FET is still reported closed"
        )
        message = (
            f"{shown} {wording.duration(seen.ts - trip.ts)} after {wording.crossing(guard, trip.cell)}: "
            f"{wording.chip_name(part)} has failed to cut the {fet}, or the profile does not match the pack"
        )
        report.mismatch(part, "fet_conducts", fet, wording.sentence(message), guard.protection, trip.cell)
        self.release(guard, "the pack still conducts, and the twin follows it", report)
        memory.learnt.pop(guard.protection, None)
        memory.overruled += [
            other.protection
            for other in self._design.guards
            if other.signal is guard.signal
            and other.opens == guard.opens
            and other.protection not in memory.overruled
        ]

    def _rearm(self, seen: Observation) -> None:
        for protection in list(self._memory.overruled):
            guard = self._design.guard(protection)
            assert guard is not None
            value = seen.values.get(guard.signal)
            if value is None or guard.beyond(value, guard.near) >= -noise(guard):
                continue
            released = guard.release is not None and guard.beyond(value, guard.release.typical) < 0
            if released or seen.flow not in guard.opens:
                self._memory.overruled.remove(protection)


def drives(design: ChipDesign, seen: Observation, fet: Fet) -> bool:
    """Whether the chip senses a charger pushing, or a load drawing."""
    if (current := seen.sample.current) is None:
        return seen.wants(fet)
    return seen.flow is fet and abs(current) > design.pushing_a


def _cell_unknown(trip: Trip, seen: Observation) -> bool:
    return trip.cell is not None and (trip.cell > len(seen.cells) or seen.cells[trip.cell - 1] is None)


def open_path(design: ChipDesign, guard: Guard, trip: Trip, seen: Observation) -> tuple[Fact, ...] | None:
    """The row of the guard's table that ends the trip now, at the typical levels."""
    facts = _attached(seen)
    if drives(design, seen, Fet.CHARGE):
        facts.add(Fact.PUSHING)
    if seen.sample.fault != guard.protection:
        facts.add(Fact.NO_FAULT)
    if guard.wait_s is not None and seen.ts - trip.ts >= guard.wait_s:
        facts.add(Fact.WAITED)
    value = seen.values.get(guard.signal)
    if value is not None and not _cell_unknown(trip, seen):
        for fact, level in _levels(guard):
            beyond = guard.beyond(value, level.typical)
            if beyond < 0 or (beyond == 0 and design.releases_at_level):
                facts.add(fact)
    return _first_path(guard, facts)


def _may_have_ended(guard: Guard, trip: Trip, seen: Observation) -> bool:
    """Whether any chip within tolerance could have let go, given what may happen between samples."""
    value = seen.values.get(guard.signal)
    if trip.evidence is not Evidence.MEASURED and not all(seen.reported(fet) is False for fet in guard.opens):
        return True
    if trip.unwatched or value is None:
        return True
    facts = {Fact.LOAD, Fact.NO_LOAD, Fact.NO_CHARGER, Fact.WAITED, Fact.NO_FAULT}
    if seen.plugged is not False:
        facts |= {Fact.CHARGER, Fact.PUSHING}
    for fact, level in _levels(guard):
        easiest = level.high if guard.sign > 0 else level.low
        resting = value if trip.resting is None else trip.resting
        recovered = guard.beyond(resting, easiest) < _RELAXATION * reach(guard) + guard.drift
        if guard.beyond(value, guard.far) < noise(guard) and (recovered or guard.beyond(value, easiest) < 0):
            facts.add(fact)
    return _first_path(guard, facts) is not None


def has_surely_ended(guard: Guard, seen: Observation) -> bool:
    """Whether every chip within tolerance would have let go of this trip by now."""
    facts = _attached(seen)
    if (value := seen.values.get(guard.signal)) is not None:
        for fact, level in _levels(guard):
            hardest = level.low if guard.sign > 0 else level.high
            if guard.beyond(value, hardest) < -noise(guard) - guard.drift:
                facts.add(fact)
    return _first_path(guard, facts) is not None


def _attached(seen: Observation) -> set[Fact]:
    return {Fact.CHARGER if seen.charger else Fact.NO_CHARGER, Fact.LOAD if seen.load else Fact.NO_LOAD}


def _levels(guard: Guard) -> tuple[tuple[Fact, Band], ...]:
    return (Fact.INSIDE_TRIP, guard.trip), (Fact.INSIDE_RELEASE, guard.release or guard.trip)


def _first_path(guard: Guard, facts: set[Fact]) -> tuple[Fact, ...] | None:
    return next((path for path in guard.ends_when if facts.issuperset(path)), None)
