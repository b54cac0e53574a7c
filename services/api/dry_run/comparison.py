"""One pack's samples under its present profile and under a trial's.

The samples show what the pack did with the chips that it had, so they speak of other limits only in part:

    the pack ran past a trial limit for its delay           it would have tripped
    it was past one, but for an unknown time                the data cannot tell
    its run ended unseen, or just short of a trial limit    the data cannot tell
    its chip cut, and a trial limit is at least as strict   it would have tripped
    its chip cut, and the trial's limits lie further on     the data cannot tell: no sample goes there
    its chip cut, and the trial has no such protection      it would not have tripped
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from services.api.dry_run.excursions import ExcursionWatch, SilenceWatch
from services.api.dry_run.limits import LimitChange, as_strict, hazard
from twin import Event, Evidence, Kind, PackState, PackTwin, Profile, Protection, Sample
from twin.chips.design import design_of
from twin.chips.limits import Signal
from twin.chips.signals import CURRENT_SIGNALS
from twin.chips.tables import Guard
from twin.chips.wording import duration, figure

_NO_READING = (Protection.OPEN_WIRE, Protection.CHARGE_TIMEOUT)  # only a twin can follow these


class Finding(NamedTuple):
    """One trip under the trial: a sure one, unless there is a `doubt`."""

    protection: Protection
    doubt: str | None = None
    countless: bool = False  # the doubt covers any number of trips


def cause_of(trip: Event) -> Protection:
    return trip.protection or Protection.UNKNOWN


class Comparison:
    def __init__(self, present: Profile, trial: Profile) -> None:
        self.present_trips: list[Event] = []
        self.contradicts_profile = False
        self._limits = limits = LimitChange(present, trial)
        self._present = PackTwin(present)
        self._silences = SilenceWatch(design_of(present).rest_a)
        self._trial_trips: list[Event] = []
        self._trial: PackTwin | None = None
        if limits.tightened:
            # Left its tolerance, a twin would take the trial's chip for one that bears what the pack bore.
            self._trial = PackTwin(trial.model_copy(update={"nominal": True}))
        elif limits.is_none and trial != present:
            self._trial = PackTwin(trial)

        mildest = {hazard(guard.protection): guard for guard in sorted(limits.tightened, key=_mildest_last)}
        self._watches = [ExcursionWatch(guard, design_of(trial).rest_a) for guard in mildest.values()]

    def step(self, sample: Sample) -> None:
        self._silences.step(sample)
        if events := self._present.step(sample):
            self.present_trips += _trips(events)
            self.contradicts_profile |= any(event.kind is Kind.MISMATCH for event in events)
        if self._trial is None:
            return
        if self._watches:
            sample = replace(sample, chg_fet=None, dsg_fet=None, fault=None)  # these speak of the old chips
        if any(watch.goes_further(sample) for watch in self._watches):
            sample = _as_believed(sample, self._present.state)  # a nominal twin would believe anything
        self._trial_trips += _trips(self._trial.step(sample))
        for watch in self._watches:
            watch.step(sample)

    def end_in_silence(self) -> None:
        """The last sample may have been the last before a cut."""
        self._silences.fall_silent()
        self.present_trips += _trips(self._present.go_offline())
        if self._trial:
            self._trial_trips += _trips(self._trial.go_offline())

    @property
    def unseen_ends(self) -> int:
        """Discharges that ended in silence, with no trip found."""
        return sum(
            not any(last_ts <= trip.ts <= next_ts for trip in self.present_trips)
            for last_ts, next_ts in self._silences.unseen_ends
        )

    def findings(self, recorded: Sequence[Event]) -> Iterator[Finding]:
        """`recorded` are the stored trips, which stand in for a present profile that names no chip."""
        if self._limits.is_none:
            yield from (Finding(cause_of(trip)) for trip in self._trips_with_the_same_chips())
            return
        cuts = {trip.id: trip for trip in (self.present_trips if self._limits.present else recorded)}
        for watch in self._watches:
            yield from self._out_of_sight(watch, cuts)
            yield from self._past_a_limit(watch, cuts)
        for cut in cuts.values():
            yield from self._at_a_cut(cut)

    def _trips_with_the_same_chips(self) -> list[Event]:
        return self._trial_trips if self._trial else self.present_trips

    def _past_a_limit(self, watch: ExcursionWatch, cuts: dict[str, Event]) -> Iterator[Finding]:
        """Takes out of `cuts` those that the trial's limit would have come before."""
        guard = watch.guard
        # It was the old chip or the user that stopped any current, so nothing may be inferred from that.
        measured = [
            trip for trip in self._trial_trips if trip.evidence is Evidence.MEASURED and _against(guard, trip)
        ]
        own_cuts = [cut for cut in cuts.values() if _against(guard, cut)]
        if guard.protection in _NO_READING:
            yield from (Finding(cause_of(trip)) for trip in measured)
            for cut in own_cuts[: len(measured)]:
                del cuts[cut.id]
            return

        levels = self._limits.trial_guards(guard.protection)
        delays_s = {level.protection: level.delay_s.typical for level in levels}
        for excursion in watch.excursions:
            trip = next((trip for trip in measured if excursion.holds(trip.ts)), None)
            cut_id = next((cut.id for cut in own_cuts if excursion.holds(cut.ts)), "")
            if trip and excursion.seen_s >= delays_s[cause_of(trip)]:
                yield Finding(cause_of(trip))
                cuts.pop(cut_id, None)
            elif not cut_id and (passed := next(filter(excursion.may_trip, levels), None)):
                doubt = f"The pack passed {_level(passed)}, too briefly for its samples to show for how long."
                yield Finding(passed.protection, doubt)

    def _out_of_sight(self, watch: ExcursionWatch, cuts: dict[str, Event]) -> Iterator[Finding]:
        guard = watch.guard
        if guard.protection in _NO_READING:
            return
        if not watch.has_readings:
            doubt = f"The samples hold no reading to compare with {_level(guard)}."
            yield Finding(guard.protection, doubt, countless=True)
        elif guard.signal in CURRENT_SIGNALS and not watch.has_extremes:
            doubt = f"A surge past {_level(guard)} between samples would not show, as they carry no extremes."
            yield Finding(guard.protection, doubt, countless=True)
        elif guard.signal is Signal.DISCHARGE_A:
            doubt = f"A run ended in silence, which would hide a last surge past {_level(guard)}."
            yield from [Finding(guard.protection, doubt)] * self.unseen_ends
        else:
            before_cuts = {cut.before.ts for cut in cuts.values() if cut.before}
            for trip in self._trial_trips:
                is_apart = trip.before and trip.before.ts not in before_cuts and _against(guard, trip)
                if is_apart and not any(excursion.holds(trip.ts) for excursion in watch.excursions):
                    yield Finding(
                        guard.protection, f"A run ended as the pack was about to pass {_level(guard)}."
                    )

    def _at_a_cut(self, cut: Event) -> Iterator[Finding]:
        if (cause := cause_of(cut)) is Protection.UNKNOWN:
            yield Finding(cause, "With its cause unknown, a cut says nothing of other limits.")
            return
        if not (guards := self._limits.trial_guards(cause)):
            return
        if (old := self._limits.present_guard(cause)) is None:
            yield Finding(cause, "The pack cut at a level that its profile does not give.")
        elif stricter := [guard for guard in guards if as_strict(guard, old)]:
            quickest = min(stricter, key=lambda guard: (guard.delay_s.typical, _mildest_last(guard)))
            yield Finding(quickest.protection)
        else:
            new = next((guard for guard in guards if guard.protection == old.protection), guards[0])
            yield Finding(new.protection, _beyond_the_cut(old, new))


def _as_believed(sample: Sample, state: PackState) -> Sample:
    """Without the readings that the twin took for a sensor's fault, or the extremes of those."""
    if state.current != sample.current:
        sample = replace(sample, current=state.current, current_min=None, current_max=None)
    if (cells := tuple(state.cells)) != sample.cells:
        sample = replace(sample, cells=cells, cell_min=None, cell_max=None)
    return replace(sample, temps=tuple(state.temps))


def _beyond_the_cut(old: Guard, new: Guard) -> str:
    if new.beyond(old.trip.typical, new.trip.typical) < 0:
        return (
            f"The pack was cut off at {_level(old)}, so no sample shows whether it would reach {_level(new)}."
        )
    return (
        f"The pack was cut off after {duration(old.delay_s.typical)}, so no sample shows whether it would "
        f"stay past {_level(new)} for {duration(new.delay_s.typical)}."
    )


def _trips(events: Sequence[Event]) -> list[Event]:
    return [event for event in events if event.kind is Kind.TRIP]


def _against(guard: Guard, trip: Event) -> bool:
    return hazard(cause_of(trip)) == hazard(guard.protection)


def _mildest_last(guard: Guard) -> float:
    return -guard.sign * guard.trip.typical


def _level(guard: Guard) -> str:
    return figure(guard.trip.typical, guard.unit) if guard.unit else "its limit"
