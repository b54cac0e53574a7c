"""How a trial's limits differ from those that the pack ran under, chip for typical chip."""

from twin import Profile, Protection
from twin.chips.design import design_of
from twin.chips.limits import When
from twin.chips.tables import DISCHARGE_LEVELS, Guard


def hazard(protection: Protection) -> Protection:
    """The three levels of discharge current stand in for each other: one jam trips only one of them."""
    return Protection.DISCHARGE_OVER_CURRENT_1 if protection in DISCHARGE_LEVELS else protection


def as_strict(guard: Guard, other: Guard) -> bool:
    """Whether all that trips `other` would trip `guard`."""
    return (
        hazard(guard.protection) == hazard(other.protection)
        and guard.beyond(other.trip.typical, guard.trip.typical) >= 0
        and guard.delay_s.typical <= other.delay_s.typical
        and guard.when in (other.when, When.ALWAYS)
    )


class LimitChange:
    def __init__(self, present: Profile, trial: Profile) -> None:
        self.present, self.trial = _guards(present), _guards(trial)
        # These may act where the pack's own chips did not.
        self.tightened = [new for new in self.trial if not any(as_strict(old, new) for old in self.present)]
        loosened = [old for old in self.present if not any(as_strict(new, old) for new in self.trial)]
        self.is_none = not self.tightened and not loosened

    def present_guard(self, protection: Protection) -> Guard | None:
        return next((guard for guard in self.present if guard.protection == protection), None)

    def trial_guards(self, protection: Protection) -> list[Guard]:
        """Those against the same hazard, the first to be reached first."""
        guards = (guard for guard in self.trial if hazard(guard.protection) == hazard(protection))
        return sorted(guards, key=lambda guard: guard.sign * guard.trip.typical)


def _guards(profile: Profile) -> list[Guard]:
    design = design_of(profile)
    return [guard for chip in (design.protector, design.charger) if chip for guard in chip.guards]
