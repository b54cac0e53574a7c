"""What a path of the ensemble starts from, and what it can end in."""

from typing import NamedTuple

from twin.cells.futures import Future
from twin.cells.kernels import Floats, Integers, Record, array
from twin.forecast.draws import MEMBERS
from twin.forecast.pattern import Demand, Pattern
from twin.forecast.watch import PROTECTIONS, SIGNALS, Watch

MOST_TRACKS = 5  # as many cells as a balancing chip has

# The outcomes of a path: each protection, then these.
FULL, BALANCED, CHARGE_ENDED_FIRST, FELL_TOO_LOW, TRIPPED_FIRST = range(
    PROTECTIONS, OUTCOMES := PROTECTIONS + 5
)


class Situation(NamedTuple):
    """What the chips and the profile add to the estimate. Voltages are a cell's, and currents C-rates."""

    target_v: float
    target_is_assumed: bool
    stop_rate: float  # 0 if unknown
    full_rate: float  # what a charger goes up to once it is past `trickle_under_v`
    trickle_under_v: float
    charging_s: float
    coldest_below_c: float  # how far the coldest probe is under the hottest
    has_rule: bool
    balancing: bool


class Path(Record):
    """One member's pack, its use, and its progress."""

    member: int
    tracks: int
    future: Future
    sign: float  # of the current
    rate: float  # a steady current, or the mean of a varying one
    spell_rate: float
    spell_left_s: float  # for how long `spell_rate` lasts before the history is replayed
    replay_from_s: float
    mean_scale: float
    peak_scale: float
    exponent: float  # 0 at constant current, 1 at constant power
    target_v: float
    stop_scale: float
    unseen_r0: float  # the share of R0's drop that is gone within a balancer's brief pause
    threshold: float  # where the chips' levels lie in their tolerance, in standard deviations
    follows_rule: bool
    # As it runs:
    elapsed_s: float
    tapering: bool
    balancing: bool
    mask: int
    demand: Demand
    pattern: Pattern
    watch: Watch
    before: Floats = array(SIGNALS)
    after: Floats = array(SIGNALS)
    judged_v: Floats = array(3, MOST_TRACKS)  # as the balancer sees them: before a step, after, and between
    # For all members:
    times_s: Floats = array(OUTCOMES, MEMBERS)
    blamed: Integers = array(OUTCOMES, MEMBERS, of="<i8")
