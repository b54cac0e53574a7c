"""What the estimator keeps: the states of its four filters, and the records that hold them.

Charge is in rated capacities and current in C-rates, positive while charging. So a resistance is in volts
per C, and one set of priors serves cells of any size. docs/cell-model.md has the equations.
"""

from typing import NamedTuple

from twin.cells.curves import COLUMNS, POINTS
from twin.cells.kernels import Floats, Record, Records, array

# The generic states of charge at which a pack's own OCV curve is learnt: close together where it bends.
KNOT_SOC = (-0.1, 0.0, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1.0, 1.25)
KNOTS = len(KNOT_SOC)
EMPTY_KNOT, FULL_KNOT = KNOT_SOC.index(0.0), KNOT_SOC.index(1.0)

# The capacity filter follows the pilot cell. First where it is now:
CHARGE = 0  # counted from the full knot, so negative
MODEL_ERROR = 1  # the voltage that the model misses hereabouts, in standard deviations
CURRENT_OFFSET = 2  # of the sensor
# Then what the cell is like, which packs of one design can teach each other:
OCV_OFFSET = FIRST_PARAMETER = 3  # V
R_DC = 4  # R0 + R1
R_TILT = 5  # what R_DC gains from half full to empty, in a straight line
R_EMPTY = 6  # what it gains on top of that, near empty
R_RATE = 7  # the share that it gains at high current; negative, by Butler and Volmer
R_COLD = 8  # the share by which it follows temperature more than usual
R2 = 9
FAST_LAG = 10  # diffusion: how far the electrodes' surface runs ahead of their bulk, for each C through R1
LAG = 11  # and for each C through R2
LAG_COLD = 12  # what that gains in the cold, beyond the usual
LAG_CHARGING = 13  # what it gains while charging
HYSTERESIS = 14  # V by which the charging branch is higher: when empty, half full and full
KNOT = 17  # the charge at each of KNOT_SOC
STATES = KNOT + KNOTS

# The difference filter follows each other cell against the pilot.
IMBALANCE = 0  # its place on the pilot's curve, less the pilot's
CAPACITY_RATIO = 1  # the pilot's capacity over its own
EXTRA_R = 2  # its R_DC less the pilot's
ADC_OFFSET = 3  # V
DIFFERENCE_STATES = 4

# The resistance filter follows each cell at every sample.
R0 = 0
R1 = 1
RESIDUAL = 2  # V that the other filters have not accounted for
RESIDUAL_SLOPE = 3  # how that grows with charge
TRANSIENT = 4  # V of a recent step that two time constants do not capture
RESISTANCE_STATES = 5

# The thermal filter follows the pack as one mass.
TEMP = 0
HEATING = 1  # K/s for each W/Ah
COOLING = 2  # 1/s
AMBIENT = 3
THERMAL_STATES = 4

MEAN, SIGMA, LOWEST, HIGHEST = range(PRIOR_COLUMNS := 4)


class Design(Record):
    """What is known of a pack before its first sample. All the packs of a profile share it."""

    capacity_ah: float  # rated
    full_v: float  # a cell's
    empty_v: float
    model_error_v: float
    difference_error: float  # the share of the voltage between two cells that the curve does not explain
    table: Floats = array(POINTS, COLUMNS)
    prior: Floats = array(STATES)
    prior_covariance: Floats = array(STATES, STATES)
    ageing_covariance: Floats = array(STATES, STATES)  # added for each rated capacity moved
    surprise_covariance: Floats = array(STATES, STATES)  # added when readings fit no longer
    ranges: Floats = array(KNOT, PRIOR_COLUMNS)
    difference_priors: Floats = array(DIFFERENCE_STATES, PRIOR_COLUMNS)
    resistance_priors: Floats = array(RESISTANCE_STATES, PRIOR_COLUMNS)
    thermal_priors: Floats = array(THERMAL_STATES, PRIOR_COLUMNS)


class Cell(Record):
    resistance: Floats = array(RESISTANCE_STATES)
    resistance_covariance: Floats = array(RESISTANCE_STATES, RESISTANCE_STATES)
    difference: Floats = array(DIFFERENCE_STATES)
    difference_covariance: Floats = array(DIFFERENCE_STATES, DIFFERENCE_STATES)
    rate: float
    smooth_rate: float  # without the sensor's noise
    rate1: float  # through R1
    rate2: float  # through R2
    volts: float  # the last reading, filtered
    misfit_v: float  # the last reading less `volts`
    noise_v2: float  # 0 until it has been read
    slope: float  # of the OCV curve, in V for each rated capacity
    gain: float  # R0 and R1 here and now, over those at mid charge and 25 °C
    heat: float  # W/Ah
    # Since the last revision:
    charge: float
    bled: float  # the charge that balancing moved
    revised_v: float  # `volts` then
    outliers: int  # readings in a row that the model could not explain
    followed: bool  # it has been read since the last gap
    read: bool  # in the last sample


class Thermal(Record):
    state: Floats = array(THERMAL_STATES)
    covariance: Floats = array(THERMAL_STATES, THERMAL_STATES)
    heat: float  # W/Ah, as the probe feels it
    noise_k2: float  # 0 until a probe has been read
    read_ts: float
    outliers: int


class Pack(Record):
    state: Floats = array(STATES)
    # Its covariance, as a triangle in single precision: whole, that would be half of a twin.
    triangle: Floats = array(STATES * (STATES + 1) // 2, of="<f4")
    thermal: Thermal
    pilot: int
    ts: float
    rate: float
    volts: float  # the average cell's
    arrhenius: float  # resistance over that at 25 °C
    branch: float  # of the hysteresis: 0 after discharging, 1 after charging
    full_v: float  # the highest that the average cell has lately rested at
    full_charge: float  # where a charger leaves the pilot
    usual_rate: float  # of its discharges
    usual_ambient_c: float
    corrected: float  # the sum of how far revisions have moved the pilot along its curve
    unanchored_v: float  # where it began under load, while neither charge nor resistance is known; else 0
    discharged: float
    throughput: float  # all the charge counted, either way
    # Since the last revision:
    moved: float  # either way
    waited_s: float
    counted_s: float  # the part of that in which charge was counted
    miscount: float  # the variance of the charge counted
    surprises: int  # revisions in a row whose voltage fitted nowhere
    generic: bool  # it began from the generic prior, with no fleet and no stored facts
    taught: bool  # it has taken in what its fleet has shown, or knew better by then
    rebuilt: bool  # from stored facts, and no sample or gap has come since
    located: bool  # the pilot has a place on its curve
    doubted_rate: bool  # the last sample's current was set aside


class Workspace(Record):
    """A kernel holds the interpreter's lock and keeps nothing here between calls, so all packs share one."""

    vectors: Floats = array(4, STATES)
    covariance: Floats = array(STATES, STATES)  # the capacity filter's, during a revision


WORKSPACE = Workspace.zeros()


class Estimate(NamedTuple):
    """A pack's records, as kernels take them."""

    designs: Records[Design]
    packs: Records[Pack]
    cells: Records[Cell]
