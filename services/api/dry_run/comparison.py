"""One pack's samples under its present profile and under a trial's.

The samples show what the pack did with the chips that it had, so they speak of other limits only in part:

    the pack ran past a trial limit for its delay           it would have tripped
    it was past one, but for an unknown time                the data cannot tell
    its chip cut, and a trial limit is at least as strict   it would have tripped
    its chip cut, and the trial's limits lie further on     the data cannot tell: no sample goes there
    its chip cut, and the trial has no such protection      it would not have tripped
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from services.api.dry_run.excursions import ExcursionWatch
from services.api.dry_run.limits import LimitChange, as_strict, hazard
from twin import Event, Evidence, Kind, PackTwin, Profile, Protection, Sample
from twin.chips.design import design_of
from twin.chips.signals import CURRENT_SIGNALS
from twin.chips.tables import Guard
from twin.chips.wording import duration, figure


class Finding(NamedTuple):
    """One trip under the trial: a sure one, unless there is a `doubt`."""

    protection: Protection | None
    doubt: str | None = None
    countless: bool = False  # the doubt covers any number of trips


class Comparison:
    def __init__(self, present: Profile, trial: Profile) -> None:
        self.present_trips: list[Event] = []
        self.contradicts_profile = False
        self._limits = limits = LimitChange(present, trial)
        self._present = PackTwin(present)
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
        for event in self._present.step(sample):
            if event.kind is Kind.TRIP:
                self.present_trips.append(event)
            self.contradicts_profile |= event.kind is Kind.MISMATCH
        if self._trial is None:
            return
        if self._watches:
            sample = replace(sample, chg_fet=None, dsg_fet=None, fault=None)  # these speak of the old chips
        self._trial_trips += (event for event in self._trial.step(sample) if event.kind is Kind.TRIP)
        for watch in self._watches:
            watch.step(sample, self._trial)

    def findings(self, recorded: Sequence[Event]) -> Iterator[Finding]:
        """`recorded` are the stored trips, which stand in for a present profile that names no chip."""
        if self._limits.is_none:
            yield from (Finding(trip.protection) for trip in self._trips_with_the_same_chips())
            return
        cuts = {trip.id: trip for trip in (self.present_trips if self._limits.present else recorded)}
        for watch in self._watches:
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
        if guard.protection in (Protection.OPEN_WIRE, Protection.CHARGE_TIMEOUT):  # no reading shows these
            yield from (Finding(trip.protection) for trip in measured)
            for cut in own_cuts[: len(measured)]:
                del cuts[cut.id]
            return

        levels = self._limits.trial_guards(guard.protection)
        for excursion in watch.excursions:
            trip = next((trip for trip in measured if excursion.holds(trip.ts)), None)
            cut_id = next((cut.id for cut in own_cuts if excursion.holds(cut.ts)), "")
            if trip:
                yield Finding(trip.protection)
                cuts.pop(cut_id, None)
            elif not cut_id and (passed := next(filter(excursion.may_trip, levels), None)):
                doubt = f"The pack passed {_level(passed)}, too briefly for its samples to show for how long."
                yield Finding(passed.protection, doubt)
        if not watch.has_readings:
            doubt = f"The samples hold no reading to compare with {_level(guard)}."
            yield Finding(guard.protection, doubt, countless=True)
        elif guard.signal in CURRENT_SIGNALS and not watch.has_extremes:
            doubt = f"A surge past {_level(guard)} between samples would not show, as they carry no extremes."
            yield Finding(guard.protection, doubt, countless=True)

    def _at_a_cut(self, cut: Event) -> Iterator[Finding]:
        if cut.protection is None:
            yield Finding(None, "With its cause unknown, a cut says nothing of other limits.")
            return
        if not (guards := self._limits.trial_guards(cut.protection)):
            return
        if (old := self._limits.present_guard(cut.protection)) is None:
            yield Finding(cut.protection, "The pack cut at a level that its profile does not give.")
        elif stricter := [guard for guard in guards if as_strict(guard, old)]:
            quickest = min(stricter, key=lambda guard: (guard.delay_s.typical, _mildest_last(guard)))
            yield Finding(quickest.protection)
        else:
            new = next((guard for guard in guards if guard.protection == old.protection), guards[0])
            yield Finding(new.protection, _beyond_the_cut(old, new))


def _beyond_the_cut(old: Guard, new: Guard) -> str:
    if new.beyond(old.trip.typical, new.trip.typical) < 0:
        return (
            f"The pack was cut off at {_level(old)}, so no sample shows whether it would reach {_level(new)}."
        )
    return (
        f"The pack was cut off after {duration(old.delay_s.typical)}, so no sample shows whether it would "
        f"stay past {_level(new)} for {duration(new.delay_s.typical)}."
    )


def _against(guard: Guard, trip: Event) -> bool:
    return trip.protection is not None and hazard(trip.protection) == hazard(guard.protection)


def _mildest_last(guard: Guard) -> float:
    return -guard.sign * guard.trip.typical


def _level(guard: Guard) -> str:
    return figure(guard.trip.typical, guard.unit) if guard.unit else "its limit"
