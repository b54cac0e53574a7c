"""The terms that a chip is described in. A family fills these tables in; the engine knows no chip by name.

A protector or charger is a set of guards. Each is a two-state machine:

    armed   --[its signal stays past `trip` for `delay_s`]-->  tripped (its FETs open)
    tripped --[every fact of one row of `ends_when` holds]-->  armed

`guards.py` tells how the twin follows that from samples.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf
from typing import Generic, NamedTuple, Self, TypeVar

from twin.chips.balancing import BalanceRule
from twin.chips.limits import UNITS, Band, Limit, Signal, Unit, When
from twin.events import Phase, Protection
from twin.sample import Led


class Fet(StrEnum):
    """A switch, named for the direction of current that it can stop."""

    CHARGE = "charge"
    DISCHARGE = "discharge"


class Fact(StrEnum):
    """What a release may wait for, in the words that messages and diagrams use."""

    CHARGER = "charger present"
    NO_CHARGER = "charger gone"
    PUSHING = "charger pushing"
    LOAD = "load on"
    NO_LOAD = "load gone"
    INSIDE_TRIP = "back inside the trip level"
    INSIDE_RELEASE = "back at the release level"
    WAITED = "waiting time over"
    NO_FAULT = "the firmware no longer reports it"


Paths = tuple[tuple[Fact, ...], ...]
BOTH_FETS = (Fet.CHARGE, Fet.DISCHARGE)
NO_DELAY = Band.around(0.0)

# What each protection watches, whether it trips above its level, and the FET that it usually opens.
_WATCHES: dict[Protection, tuple[Signal, bool, Fet]] = {
    Protection.OVER_VOLTAGE: (Signal.HIGHEST_CELL_V, True, Fet.CHARGE),
    Protection.UNDER_VOLTAGE: (Signal.LOWEST_CELL_V, False, Fet.DISCHARGE),
    Protection.DISCHARGE_OVER_CURRENT_1: (Signal.DISCHARGE_A, True, Fet.DISCHARGE),
    Protection.DISCHARGE_OVER_CURRENT_2: (Signal.DISCHARGE_A, True, Fet.DISCHARGE),
    Protection.SHORT_CIRCUIT: (Signal.DISCHARGE_A, True, Fet.DISCHARGE),
    Protection.CHARGE_OVER_CURRENT: (Signal.CHARGE_A, True, Fet.CHARGE),
    Protection.CHARGE_OVER_TEMP: (Signal.HOTTEST_C, True, Fet.CHARGE),
    Protection.CHARGE_UNDER_TEMP: (Signal.COLDEST_C, False, Fet.CHARGE),
    Protection.DISCHARGE_OVER_TEMP: (Signal.HOTTEST_C, True, Fet.DISCHARGE),
    Protection.DISCHARGE_UNDER_TEMP: (Signal.COLDEST_C, False, Fet.DISCHARGE),
    Protection.ZERO_VOLT_INHIBIT: (Signal.LOWEST_CELL_V, False, Fet.CHARGE),
    Protection.OPEN_WIRE: (Signal.DEAD_CELLS, True, Fet.DISCHARGE),
    Protection.INPUT_OVER_VOLTAGE: (Signal.INPUT_V, True, Fet.CHARGE),
    Protection.DIE_OVER_TEMP: (Signal.DIE_C, True, Fet.CHARGE),
    Protection.CHARGE_TIMEOUT: (Signal.CHARGING_S, True, Fet.CHARGE),
    Protection.UNKNOWN: (Signal.DISCHARGE_A, True, Fet.DISCHARGE),
}

EVERY_PROTECTION = frozenset(Protection)
DISCHARGE_LEVELS = frozenset(name for name, watch in _WATCHES.items() if watch[0] is Signal.DISCHARGE_A)


@dataclass(slots=True)
class Guard:
    """One protection of one chip, in the user's units."""

    protection: Protection
    trip: Band
    delay_s: Band
    ends_when: Paths
    release: Band | None = None
    when: When = When.ALWAYS
    opens: tuple[Fet, ...] = ()
    blind_in: frozenset[Protection] = frozenset()  # not checked while one of these is tripped
    yields: bool = False  # current the other way closes the FET meanwhile, to spare its body diode
    wait_s: float | None = None  # for `Fact.WAITED`
    drift: float = 0.0  # how much wider the tolerance is away from room temperature

    signal: Signal = field(init=False)
    sign: int = field(init=False)  # +1 if it trips above its level: `sign * value` grows towards a trip
    near: float = field(init=False)  # the end of the tolerance that a signal meets first
    far: float = field(init=False)

    def __post_init__(self) -> None:
        self.signal, rising, usual_fet = _WATCHES[self.protection]
        self.opens = self.opens or (usual_fet,)
        self.sign = 1 if rising else -1
        self.near, self.far = (self.trip.low, self.trip.high)[:: self.sign]

    @property
    def unit(self) -> Unit | None:
        return UNITS.get(self.signal)

    def beyond(self, value: float, level: float) -> float:
        """How far `value` lies on the tripping side of `level`."""
        return self.sign * (value - level)

    def precedence(self) -> tuple[float, bool, float]:
        """Of guards whose levels one surge has passed, the least acts first: by delay, then the current."""
        return self.delay_s.typical, self.signal is not Signal.DISCHARGE_A, -self.trip.typical

    def limit(self, band: Band) -> Limit:
        return Limit(self.protection, self.signal, self.sign > 0, *band, self.delay_s.typical, self.when)

    def pinned(self) -> Self:
        release = self.release and self.release.pinned()
        return replace(self, trip=self.trip.pinned(), delay_s=self.delay_s.pinned(), release=release, drift=0)


def _without_level(protection: Protection) -> Guard:
    """A cut for no known cause is held as a surge would be, and a fault for as long as it is reported."""
    ends = ((Fact.NO_LOAD,), (Fact.CHARGER,)) if protection is Protection.UNKNOWN else ((Fact.NO_FAULT,),)
    return Guard(protection, Band(inf, inf, inf), NO_DELAY, ends)


# Stand in where a pack reports a trip that its profile has no guard for. No reading trips them.
UNLISTED = {protection: _without_level(protection) for protection in Protection}


@dataclass(frozen=True, slots=True)
class Balancing:
    rule: BalanceRule
    level_tolerance_v: float = 0.0
    widest_difference_v: float = 0.0  # the top of the tolerance of `rule.difference_v`
    stopped_by: frozenset[Protection] = (
        frozenset()
    )  # of a protector; a charger balances only while it charges
    start_delay_s: float = 0.0
    end_delay_s: float = 0.0
    current_known: bool = True

    def pinned(self) -> Self:
        return replace(self, level_tolerance_v=0.0, widest_difference_v=0.0)


@dataclass(frozen=True, slots=True)
class ChipDesign:
    """One part, as a profile has set it up."""

    part: str
    guards: tuple[Guard, ...]
    balancing: Balancing | None = None
    releases_at_level: bool = False  # a reading equal to a level counts as inside it
    pushing_a: float = 0.0  # the chip takes a smaller current, either way, for none
    direction_period_s: float = 0.0  # how often it decides whether the pack is discharging
    warnings: tuple[str, ...] = ()

    def guard(self, protection: Protection) -> Guard | None:
        return next((guard for guard in self.guards if guard.protection == protection), None)

    def pinned(self) -> Self:
        """With every figure at its typical value."""
        guards = tuple(guard.pinned() for guard in self.guards)
        return replace(self, guards=guards, balancing=self.balancing and self.balancing.pinned())


@dataclass(frozen=True, slots=True, kw_only=True)
class ProtectorDesign(ChipDesign):
    sleep_after_s: float | None = None  # in under-voltage with no charger; None if it never sleeps
    awake_in: frozenset[Protection] = frozenset()
    control_pins: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class ChargerDesign(ChipDesign):
    """Its voltages are the lower cell's if `per_cell`, and otherwise the pack's."""

    per_cell: bool
    target_v: Band
    current_a: Band
    trickle_under_v: Band
    trickle_per_input_v: float | None = (
        None  # trickle ends at this multiple of the input, where that is known
    )
    trickle_a: tuple[tuple[float, float], ...]  # (up to volts, amps)
    stop_a: Band
    stop_after_s: float = 0.0
    stop_v: float
    recharge_v: float
    input_floor_v: float  # it lowers its current to hold the input here
    trickle_pin: bool = False  # BAT_STAT is low in trickle, and high after it
    halves_from_c: float | None = None
    led: Mapping[Led, Phase]  # `Phase.CC` stands for any charging

    def pinned(self) -> Self:
        return replace(
            ChipDesign.pinned(self),
            target_v=self.target_v.pinned(),
            current_a=self.current_a.pinned(),
            trickle_under_v=self.trickle_under_v.pinned(),
            stop_a=self.stop_a.pinned(),
        )


class Key(NamedTuple):
    """A profile key that a family takes, with the values that its datasheet allows."""

    meaning: str
    span: tuple[float, float] | None = None
    choices: tuple[float, ...] = ()


Settings = TypeVar("Settings")
Design = TypeVar("Design", bound=ChipDesign)


@dataclass(frozen=True)
class Family(Generic[Settings, Design]):
    """A chip and its parts."""

    name: str
    summary: str
    cells: tuple[int, ...]  # the series counts that it serves; empty for any
    parts: tuple[str, ...]
    keys: Mapping[str, Key]
    design: Callable[[Settings], Design]
    order_suffix: str = ""  # may follow a part's name
