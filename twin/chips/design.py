"""All that follows from a profile alone, worked out once and shared by its twins."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from twin.chips.balancing import BalanceRule, idle_up_to_v
from twin.chips.envelope import Envelope
from twin.chips.limits import Limit
from twin.chips.signals import CURRENT_SIGNALS
from twin.chips.tables import ChargerDesign, ChipDesign, ProtectorDesign
from twin.events import Protection

if TYPE_CHECKING:
    from twin.profile import Profile

_REST_C_RATE = 0.02
_REST_A = 0.05  # with no capacity to go by


class ChargePlan(NamedTuple):
    """How a charger chip will run a charge."""

    target_v: float  # a cell's, if `per_cell`; otherwise the pack's
    per_cell: bool
    full_current_a: float
    trickle_under_v: float
    stop_a: float


@dataclass(frozen=True, slots=True)
class BoardDesign:
    protector: ProtectorDesign | None
    charger: ChargerDesign | None
    capacity_ah: float | None
    offline_after_s: float
    rest_a: float  # a smaller current is the sensor's noise
    detects_open_wire: bool
    envelope: Envelope
    protector_rule: BalanceRule | None
    unbled: Envelope  # within it, the protector balances nothing either
    charger_rule: BalanceRule | None
    limits: tuple[Limit, ...]
    charge_plan: ChargePlan | None


@lru_cache(maxsize=1024)
def design_of(profile: Profile) -> BoardDesign:
    protector = profile.protector.design() if profile.protector else None
    charger = profile.charger.design() if profile.charger else None
    if profile.nominal:
        protector, charger = protector and protector.pinned(), charger and charger.pinned()
    chips: list[ChipDesign] = [chip for chip in (protector, charger) if chip]
    rest_a = profile.rest_current_a or _rest_a(profile.capacity_ah, protector, charger)
    envelope = Envelope.inside(protector.guards if protector else ())
    rule = protector.balancing.rule if protector and protector.balancing else None
    return BoardDesign(
        protector,
        charger,
        profile.capacity_ah,
        profile.offline_after_s,
        rest_a,
        detects_open_wire=bool(protector and protector.guard(Protection.OPEN_WIRE)),
        envelope=envelope,
        protector_rule=rule,
        unbled=envelope._replace(highest_v=min(envelope.highest_v, idle_up_to_v(rule))) if rule else envelope,
        charger_rule=charger.balancing.rule if charger and charger.balancing else None,
        limits=tuple(guard.limit(guard.trip) for chip in chips for guard in chip.guards if guard.unit),
        charge_plan=_plan(charger) if charger else None,
    )


def cut_off_v(profile: Profile) -> float | None:
    """The protector's typical under-voltage level."""
    limits = design_of(profile).limits
    return next((limit.level for limit in limits if limit.protection is Protection.UNDER_VOLTAGE), None)


def _rest_a(
    capacity_ah: float | None, protector: ProtectorDesign | None, charger: ChargerDesign | None
) -> float:
    """Well under every current that the chips act on."""
    bounds_a = [_REST_C_RATE * capacity_ah if capacity_ah else _REST_A]
    if protector:
        bounds_a += [guard.trip.typical / 5 for guard in protector.guards if guard.signal in CURRENT_SIGNALS]
    if charger:
        bounds_a += [0.6 * charger.trickle_a[0][1], 0.5 * charger.stop_a.typical]
    return min(bounds_a)


def _plan(charger: ChargerDesign) -> ChargePlan:
    return ChargePlan(
        charger.target_v.typical,
        charger.per_cell,
        charger.current_a.typical,
        charger.trickle_under_v.typical,
        charger.stop_a.typical,
    )
