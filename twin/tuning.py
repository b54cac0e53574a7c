"""Every figure that the cell model, the forecasts, the life record and fleet learning are tuned by.

A name ends in its unit. Otherwise charge and capacity are in rated capacities, a rate is in C, and a slope
is in V for each rated capacity. Each figure has one of three origins:

    physics  general knowledge of cells and chargers
    fit      fitted to the development makes that docs/forecasts.md names; the other makes were left out
    judged   set by judgement, and kept once the tests and benchmarks bore it out
"""

from typing import NamedTuple


class Prior(NamedTuple):
    mean: float
    sigma: float
    lowest: float
    highest: float


class Family(NamedTuple):
    """How the makes of one chemistry differ, and how they age."""

    shape: float  # the standard deviation of the charge in a span of voltage, as a share of it
    tail_shape: float  # what that gains near empty, where silicon trades the sharp knee for a long tail
    wear_tilt: float  # how much more of the lost charge is missed towards empty than towards full
    wear_tail: float  # the share by which the tail is spared, so that the knee softens


# The equivalent circuit
TAU1_S = 22.0  # fit: of R1
TAU2_S = 340.0  # fit: of R2 and the diffusion lag
ACTIVATION_K = 3800.0  # physics: about 32 kJ/mol over the gas constant
METALLIC_SHARE = 0.45  # physics: of the resistance at 25 °C, that does not follow Arrhenius
COLDEST_MODELLED_C = -40.0  # judged
HOTTEST_MODELLED_C = 80.0  # judged
HYSTERESIS_CHARGE = 0.038  # fit: that moves a cell half-way to the other branch
SATURATION_RATE = 2.0  # physics: at which charge transfer is half saturated
EMPTINESS_SOC = 0.13  # fit: over which the extra resistance near empty falls by 1/e
EMPTY_GAIN = 0.8  # judged: the share that R0 and R1 gain when empty
LEAST_GAIN = 0.2  # judged: of a resistance, over that at 25 °C
USUAL_SLOPE_V = 0.8  # physics: of an OCV curve, from empty to full

# What the circuit misses: one standard deviation of a slowly changing error
MODEL_ERROR_V = 0.0038  # fit
MODEL_ERROR_LFP_V = 0.0064  # fit
MODEL_ERROR_SHARE = 0.022  # fit: of the resistive drop, on top
MODEL_ERROR_CHARGING_SHARE = 0.16  # fit: and more while charging
MODEL_ERROR_LASTS = 0.23  # fit: charge
MODEL_ERROR_LASTS_H = 24.0  # judged
PLACE_NOISE = 0.0018  # fit: charge, along the curve
UNSETTLED_PLACE = 0.0097  # fit: the same, for each C by which I1 and I2 differ
UNSETTLED_SHARE = 0.083  # fit: of the drop that this difference would cause
STEP_SHARE = 0.19  # fit: of the drop of a current that has just changed

# The capacity filter's priors. Resistances are V/C, and lags are charge for each C
CURRENT_OFFSET = Prior(0.0, 0.004, -0.1, 0.1)  # judged: C
OCV_OFFSET = Prior(0.0, 0.0022, -0.1, 0.1)  # fit: V
OCV_OFFSET_LFP = Prior(-0.026, 0.024, -0.1, 0.1)  # fit: V; plateaus differ in height
R_DC = Prior(0.14, 0.073, 0.005, 3.0)  # physics: about 45 mΩ in a 3 Ah cell
R_TILT = Prior(0.0055, 0.017, -0.1, 0.5)  # fit
R_EMPTY = Prior(0.21, 0.11, -0.05, 3.0)  # fit
R_RATE = Prior(-0.34, 0.22, -1.2, 0.5)  # fit: a share
R_COLD = Prior(0.0, 0.32, -0.9, 4.0)  # fit: a share
R2 = Prior(0.0053, 0.018, -0.05, 1.0)  # fit
FAST_LAG = Prior(0.0047, 0.0071, 0.0, 0.2)  # fit
LAG = Prior(0.0088, 0.011, 0.001, 0.4)  # fit
LAG_COLD = Prior(-0.00044, 0.016, -0.1, 0.4)  # fit
LAG_CHARGING = Prior(0.0026, 0.02, -0.2, 0.4)  # fit
HYSTERESIS_EMPTY = Prior(0.03, 0.054, -0.1, 0.4)  # fit: V
HYSTERESIS_MIDDLE = Prior(0.012, 0.011, -0.1, 0.2)  # fit: V
HYSTERESIS_LFP = Prior(0.032, 0.02, -0.1, 0.2)  # fit: V, in the middle
HYSTERESIS_FULL = Prior(0.0, 0.0034, -0.1, 0.2)  # fit: V

# How makes differ in their curve
NICKEL = Family(0.27, 0.44, 0.37, 0.815)  # fit
LCO = Family(0.48, 0.23, 0.28, 0.939)  # fit
LFP = Family(0.49, 0.73, 0.25, 0.854)  # fit
FAMILIES = {"nmc": NICKEL, "nca": NICKEL, "lco": LCO, "lfp": LFP}
TAIL_SOC = 0.084  # fit: the reach of the tail
SHAPE_LASTS = 0.14  # fit: in the square root of the state of charge
OWN_CURVE_SHARE = 0.3  # judged: of that doubt, that remains with the user's own table
LEAST_STRETCH = 0.15  # judged: the least that a span of voltage holds, over the generic curve's
SLUGGISH_R_DC = 0.1  # fit: these rise together, from a power cell to an energy cell
SLUGGISH_R2 = 0.0099  # fit
SLUGGISH_R_EMPTY = 0.03  # fit
SLUGGISH_LAG = 0.014  # fit

# Capacity before it is measured, over the rating
FRESH_CAPACITY = 1.03  # fit: at open circuit
RATING_ERROR = 0.02  # fit
USUAL_WEAR = 0.07  # judged: the mean of the filter's bell curve
WEAR = 0.1  # fit: its standard deviation
FRESH_ODDS = 2.0  # fit: of a fresh cell, beside one that has begun to wear
WORN_SLOPE = 0.32  # fit: the wear over which cells become rarer by 1/e
MISLABELLED_ODDS = 0.003  # judged: of any capacity at all
FARTHEST_WEAR = 0.45  # judged: beyond these two, only the evidence counts
FARTHEST_OVER_RATING = 0.15  # judged
WEAR_R_DC = 0.17  # fit: what each gains for a rated capacity lost
WEAR_R2 = 0.069  # fit
WEAR_R_EMPTY = 0.04  # fit
WEAR_LAG = 0.037  # fit

# How cells change: one standard deviation over one rated capacity moved
WEAR_WANDER = 0.0053  # fit: capacity
SHAPE_WANDER = 0.021  # fit: as a share of the prior's
PARAMETER_WANDER = 0.025  # fit: likewise
R_DC_WANDER = 0.016  # fit: as a share of itself
CALENDAR_AGEING_H = 84.0  # fit: counts as one rated capacity moved
MOST_UNSEEN_WEAR = 100.0  # judged: rated capacities that one silence counts for
PRIOR_PULL = 0.69  # fit: how many times the priors are weighed again

# Counting charge
COUNT_ERROR = 0.0026  # fit: over one rated capacity
COUNT_DRIFT = 0.0005  # judged: over an hour
CURRENT_OFFSET_DRIFT = 0.00003  # judged: C, over an hour
GAP_S = 900.0  # judged: a longer silence is not counted across
SHORT_GAP_S = 120.0  # judged: nor one this long, if the current changed so much
COUNTABLE_CHARGE = 0.04  # judged: that this much charge is in doubt
CURRENT_STANDS_IN_S = 30.0  # judged: for how long the last one stands in for a missing current
CURRENT_LASTS_S = 300.0  # judged: after so long without one, only the voltage is followed
SHORTEST_STEP_S = 0.001  # judged
HABIT_LASTS = 1.0  # judged: charge, over which the usual load is averaged

# When the capacity filter revises, and what it does with a surprise
REVISE_EVERY_CHARGE = 0.02  # judged
REVISE_EVERY_S = 1800.0  # judged
REVISE_EVERY_V = 0.04  # judged
STEPS_HIDE = 3.0  # judged: times the drop of a recent step, that is added to that
LEAST_REVISED_CHARGE = 0.002  # judged
STEP_RATE_SHARE = 0.3  # judged: a larger change in the current is a step
RELINEARISE_KNOTS = 0.1  # judged
SURPRISE_SIGMAS = 3.5  # judged
SURPRISE_SHARE = 0.14  # fit: of the prior's doubt that returns; it doubles at each attempt
SURPRISE_CHARGE = 0.016  # fit
SURPRISE_ATTEMPTS = 4  # judged

# Finding a cell again after a gap. Odds are against its being anywhere at all
FOUND_AS_LEFT = 1.0  # judged
FOUND_FULL = 0.44  # fit
FOUND_FULL_AGAIN = 20.0  # judged: if it began its last discharge at the same voltage
SAME_START_V = 0.04  # judged
FOUND_EMPTY = 0.15  # judged: as a charge begins
LEFT_EMPTY_SOC = 0.02  # judged
AT_AN_END_CHARGE = 0.008  # judged: the doubt about a cell that is taken to be full or empty
FOUND_OVERCHARGED = 0.1  # judged
GAP_CHARGE = 0.005  # judged: how far a cell that was left alone may have moved
FULL_RELAXES = 0.005  # judged: charge, by which a rested cell seems less than full
LOCATING_FREEDOM = 15.0  # judged: degrees of Student's t
RELOCATED_WIDENING = 2.0  # judged
REBUILT_CHARGE = 0.02  # judged: the doubt about a charge that comes from stored facts
REBUILT_R_DC = 0.08  # judged: and about a resistance, as a share of it
UNANCHORED_CHARGE = 0.15  # judged: that may be learnt from a first sample under load
JUST_BEGUN_SOC = 0.97  # judged: a load on a fuller cell has only just begun
BEGUN_OVER_SOC = 0.15  # judged: and this much lower, it has flowed for long
PRESUMED_SETTLED = 0.8  # judged: I1 over I, and I2 over I1, by then

# Reading off the health
EARLIEST_EMPTY_V = 0.3  # judged: over the foot of the curve
USUAL_STOP_RATE = 0.035  # physics: chargers stop at between C/60 and C/10
FULL_FORGOTTEN_V = 0.005  # judged: of the highest rest, for each rated capacity moved
CAPACITY_KNOWN = 0.068  # judged: the largest standard deviation that is shown
CAPACITY_MEASURED = 0.02  # judged: the largest that counts towards ageing, and teaches
WARMED_SOC = 0.2  # judged: where the losses set a discharge's last temperature
MOST_WARMING_K = 20.0  # judged
COLD_AMBIENT_C = 15.0  # judged
COLD_HOLDS_BACK = 0.008  # fit: capacity, at most, for each K under that
OWN_EVIDENCE_CHARGE = 0.25  # judged: that a pack must have moved itself
RESISTANCE_KNOWN = 0.35  # judged: as a share of the resistance

# The difference filter
IMBALANCE = Prior(0.0, 0.05, -1.5, 1.5)  # judged: charge
CAPACITY_RATIO = Prior(1.0, 0.05, 0.25, 4.0)  # judged
EXTRA_R = Prior(0.0, 0.08, -3.0, 3.0)  # judged: V/C
ADC_OFFSET = Prior(0.0, 0.005, -0.1, 0.1)  # judged: V
IMBALANCE_DRIFT = 0.003  # judged: over a day
CAPACITY_RATIO_WANDER = 0.003  # judged: over a day, or a rated capacity moved
EXTRA_R_WANDER = 0.02  # judged: likewise, as a share of R_DC
BLEED_ERROR = 0.05  # judged: over a rated capacity bled
UNSEEN_BALANCING = 0.01  # judged: as a share of the charge that moved in a gap
DIFFERENCE_ERROR_SHARE = 0.3  # judged: of the voltage between two cells, as the curve's slope is rough
DIFFERENCE_ERROR_LFP = 1.0  # judged: its plateau has steps that no knot resolves
DIFFERENCE_ERROR_CHARGE = 0.005  # judged
HAND_OVER_V = 0.03  # judged: a cell so far under the pilot takes its place

# The resistance filter
R0 = Prior(0.09, 0.06, 0.003, 3.0)  # physics: V/C; 30 mΩ in a 3 Ah cell
R1 = Prior(0.03, 0.025, 0.0, 1.0)  # physics: V/C
RESISTANCE_WANDER = 0.15  # judged: as a share, over a whole discharge
RESIDUAL_WANDER_V = 0.005  # judged: likewise
RESIDUAL_WANDER_STEEP = 0.05  # judged: and for each V of slope beyond a steep one
RESIDUAL_DRIFT_V = 0.0002  # judged: over an hour
RESIDUAL_SLOPE_V = 0.5  # judged: how far a real slope is from the model's
RESIDUAL_SLOPE_LASTS = 0.4  # judged: charge
STEEP_SLOPE_V = 2.0  # judged
KNEE_SLOPE_V = 3.0  # judged: what the slope may have gained, after two outliers under load
SLOPE_SPAN = 0.01  # judged: charge, over which a slope is taken
TRANSIENT_SHARE = 0.2  # judged: of a step's drop
TRANSIENT_LASTS_S = 100.0  # judged
SKEW_SHARE = 0.2  # judged: of a step's drop; current and voltage are not read at one instant
EXTRAPOLATION_ERROR = 0.3  # judged: as a share of the change

# Sensors
LOWEST_READING_V = 1.0  # physics: beyond these it is the wiring that is being measured
HIGHEST_READING_V = 5.0  # physics
LOWEST_READING_C = -60.0  # judged
HIGHEST_READING_C = 200.0  # judged
HIGHEST_RATE = 200.0  # judged
IDLE_RATE = 0.004  # judged: less is an offset, or takes ten days to matter
LIGHT_RATE = 0.1  # judged
CURRENT_NOISE_RATE = 0.01  # judged
CURRENT_NOISE_SHARE = 0.04  # judged
CURRENT_SMOOTHING = 0.05  # judged: a sample's weight
FIRST_NOISE_V = 0.003  # judged
QUIETEST_V = 0.001  # judged
STEADY_V = 0.005  # judged
NOISE_SMOOTHING = 0.03  # judged: a sample's weight
OUTLIER_V = 0.02  # judged
OUTLIER_SIGMAS = 5.0  # judged
JUMP_V = 0.1  # judged: a larger one at rest means that the cell has to be found again
PLAIN_STEP_V = 0.15  # judged: a step in the current that should move a cell so far
ANSWERED_SHARE = 0.05  # judged: is believed if one moves by this share of it
CONVINCING_SAMPLES = 3  # judged
LFP_RESTS_OVER_V = 3.15  # physics
LFP_RESTS_UNDER_V = 3.45  # physics
LFP_NEVER_V = 3.9  # physics

# The thermal filter
HEATING = Prior(1 / 18, 0.4 / 18, 0.003, 0.5)  # physics: a cell holds about 18 J/K for each Ah
COOLING = Prior(1 / 1100, 0.6 / 1100, 1 / 20_000, 1 / 100)  # physics: an 18650 in still air
COOLING_DOUBLES_K = 80.0  # physics: convection and radiation both grow with the excess
THERMAL_WANDER = 0.3  # judged: as a share, over a rated capacity moved
TEMP_DRIFT_K = 0.2  # judged: over an hour
AMBIENT_DRIFT_K = 1.0  # judged: over an hour
AMBIENT_K = 2.0  # judged: its doubt at a first reading
OWN_WARMTH_SHARE = 0.7  # judged: of a working pack's excess over 25 °C
PROBE_LAG_S = 40.0  # judged: behind the cell's core
PROBE_INDEPENDENT_S = 10.0  # judged
PROBE_STALE_S = 1800.0  # judged
FIRST_NOISE_K = 0.3  # judged
QUIETEST_K = 0.1  # judged
OUTLIER_K = 2.0  # judged

# Drawing a plausible pack
MISS_LASTS = 0.38  # fit: charge, over which the model's present error stops telling
UNANCHORED_WIDENING = 1.7  # fit: of the doubt about the charge left, until the load has changed
DRAWN_SLOPE_V = 0.3  # judged: the most that a draw's slope is bent to the known one
FLATTEST_SHARE = 0.9  # judged: of the model's slope that its error may cancel
FLATTEST_V = 0.02  # judged: a slope
FILTERED_NOISE_SHARE = 0.2  # judged: of the sensor's
LEAST_DRAWN_SHARE = 0.25  # judged: of a resistance or a thermal figure
UNSEEN_R0_SHARE = 0.3  # judged: of R0's drop that is gone within a balancer's pause
UNSEEN_R0_DOUBT = 0.2  # judged

# Following the load
SPELL_SHARE = 0.12  # judged: a larger change ends a spell
LEVEL_SMOOTHING_S = 60.0  # judged
EARLY_SPELL_S = 40.0  # judged
TELLING_SAG = 0.01  # judged: the share of its voltage after which constant power shows
PATIENCE_SPELLS = 3.0  # judged: a spell this much longer than the earlier ones takes over
LEAST_PATIENCE_S = 20.0  # judged
MOST_PATIENCE_S = 1800.0  # judged
REVERSED_AFTER_S = 60.0  # judged: braking is shorter
TRICKLE_SAMPLES = 10  # judged: after which a tiny steady current is a use
FIRST_BLOCK_S = 10.0  # judged
LONGEST_BLOCK_S = 160.0  # judged
REPEAT_DIFFERS = 0.2  # judged: at most, as a share of how much unrelated blocks do
UNRELATED_DIFFERS = 0.7  # judged
FEWEST_REPEATED = 6.0  # judged: ups and downs that must have come again
HABIT_CHARGE = 0.15  # judged: the least discharge that teaches
HABIT_VARIED = 0.2  # judged: its second longest spell, over its longest
HABIT_USES = 20.0  # judged: that are remembered
HABIT_DOUBT = 0.2  # judged: about the next mean, after one discharge

# The load ahead, as shares of it
STEADY_LOAD_DOUBT = 0.005  # judged
VARYING_LOAD_DOUBT = 0.03  # judged
MOST_LOAD_DOUBT = 0.7  # judged
PEAK_AHEAD = 1.01  # judged: the next peaks, over those so far
PEAK_DOUBT = 0.05  # judged
PEAK_R1_SHARE = 0.4  # judged: that builds up within a peak
OVERDUE_SPELL_SHARE = 0.3  # judged: of a typical spell, that an overdue one still lasts
MOST_POWER_GROWTH = 0.4  # judged: of the current, at constant power

# Chargers
TARGET_V = 0.008  # judged: the doubt about where one holds a cell
HELD_TARGET_V = 0.002  # judged: once it has been seen to
TARGET_DOUBT_V = 0.04  # judged: what it does further from its target is not constant voltage
ASSUMED_TARGET_DOUBT_V = 0.25  # judged: the same, where the profile gives no target
HOLDING_V = 0.015  # judged
TAPERING_SHARE = 0.8  # judged: of its highest current
TAPERED_SHARE = 0.3  # judged
HIGHEST_STOP_RATE = 0.15  # judged
STOP_DOUBT = 0.1  # judged: of the logarithm of where it stops
UNKNOWN_STOP_DOUBT = 0.6  # judged

# Running a path
HORIZON_S = 86_400.0  # judged
BALANCE_HORIZON_S = 60 * HORIZON_S  # physics: 3 mA takes days
FIRST_STEP_S = 10.0  # judged
LONGEST_STEP_CHARGE = 0.08  # judged
BALANCING_STEP_CHARGE = 0.03  # judged
SHORTEST_STEP_CHARGE = 0.008  # judged
STEP_SHARE_OF_ROOM = 0.3  # judged: that is left before the knee, or before full
TAPERING_STEP_S = 300.0  # judged
TAPERING_STEP_SHARE = 0.02  # judged: of the time so far, on top
EXHAUSTED_SOC = -0.05  # judged: any load has stopped by here, protector or none

# When a forecast is made again
LOAD_MOVED_SHARE = 0.08  # judged
YOUNG_LOAD_MOVED_SHARE = 0.4  # judged: while its mean settles
MEAN_SETTLES_S = 120.0  # judged
COURSE_MOVED_V = 0.6  # judged: of a cell's slope
PLACE_MOVED = 0.02  # judged: charge, by which revisions have moved the pilot
TEMP_MOVED_K = 4.0  # judged
NEAR_S = 120.0  # judged
NEAR_SHARE = 0.03  # judged: of the time to a near outcome, for which its forecast is kept
FAR_SHARE = 0.15  # judged: and to a far one
YOUNG_KEPT_S = 240.0  # judged
YOUNG_TREND_KEPT_S = 30.0  # judged
LONGEST_KEPT_S = 600.0  # judged
BALANCE_LINGERS_S = 60.0  # judged: noise makes a nearly even pack flicker in and out of balancing

# Calibration
SILENCE_STEPS = 3.0  # judged: sampling periods, after which telemetry has ended
CALIBRATED_FROM = 0.15  # judged: the part of a wait whose forecasts count
CALIBRATED_UNTIL = 0.95  # judged
FIRST_CALIBRATION_GAIN = 1.5  # judged: it falls with the root of the outcomes
LEAST_CALIBRATION_GAIN = 0.3  # judged
MOST_WIDENING = 2.3  # judged: a logarithm
NARROWEST_INTERVAL = 0.005  # judged: on each side, as a share of the time left, before calibration
FIRST_NARROWING_SHARE = 0.45  # fit: of its fleet's, for a pack's first outcome
FIRST_GUESS_PACKS = 3.0  # judged: that this counts as, beside the first outcomes that a fleet has scored
SHIFT_GAIN = 0.25  # judged: an outcome's weight in the mean error
MOST_SHIFT = 0.25  # judged: a logarithm
TEACHING_OUTCOMES = 5  # judged

# Forecasts from voltage alone
SHORTEST_TREND_S = 20.0  # judged
TREND_YOUNG_S = 300.0  # judged: a trend that restarts sooner is of a load that keeps switching
TREND_SETTLED_READINGS = 30  # judged
TREND_STEADY_MEMORY = 0.25  # judged: as a share of the use so far
TREND_VARYING_MEMORY = 2.0  # judged: a varying load has to be averaged for longer
TREND_SHORTEST_MEMORY_S = 60.0  # judged
TREND_LONGEST_MEMORY_S = 7200.0  # judged
TREND_OUTLIER_K = 10.0  # judged
SIGNIFICANT_SIGMAS = 3.0  # judged: of a slope
LEAST_SLOPE_V_PER_S = 1e-8  # judged
PEAK_SCATTERS = 2.0  # judged: how far under the line a varying load's peaks pull a cell
MOST_SAG_V = 0.4  # judged
MOST_LIFT_V = 0.15  # judged
USUAL_CV_S = 1800.0  # judged: what constant voltage adds to a charge
WARMING_SLOWS_S = 3000.0  # judged
TREND_SPREAD = 0.5  # judged: of the logarithm of the time, from p50 to p90, even with a clean trend
TREND_SLOPE_DOUBT = 1.3  # judged: standard deviations of the slope, on top
TREND_TRIP_CHANCE = 0.9  # judged: the most that a trend can show
TREND_ENDING_CHANCE = 0.8  # judged: the same for the end of a charge or of balancing
CHANCE_SHARPNESS = 4.0  # judged
LEAST_CHANCE = 0.05  # judged: that is reported

# The life record
HOT_C = 45.0  # physics: the usual limit for charging, above which ageing is fast
COLD_CHARGING_C = 5.0  # physics: lithium plates near freezing
FLAT_SOC = 0.1  # judged
CHARGING_RATE = 0.02  # judged
BOOKED_CHARGE = 0.005  # judged
LEAST_DEPTH = 0.05  # judged: of a discharge that counts as one
REVIEW_EVERY_CHARGE = 0.3  # judged
SETTLED_DISCHARGES = 3  # judged: after which a change in the estimate is ageing, not learning
SETTLING_DEPTH = 0.75  # judged: of the deepest of those, for a pack that is never quite full
STAGE_SOH = 0.03  # judged: between the stages that are kept for the fleet

# Cycles left
FEWEST_FADE_POINTS = 5  # judged
FEWEST_FADE_CYCLES = 5.0  # judged
TREND_MEMORY = 0.35  # judged: as a share of the life so far
SOH_WANDERS = 0.002  # judged
MOST_TREND_DOUBT = 1.5  # judged: scatter over fall
TREND_DOUBT = 0.5  # judged: what that adds to the logarithm's standard deviation
TREND_REACH_DOUBT = 0.6  # judged: and what reaching beyond the record adds
LEAST_LIFE_DOUBT = 0.1  # judged
LIFE_SPREAD = 0.15  # judged: of the logarithm, between the packs of a fleet
LIFE_SPREAD_PACKS = 3.0  # judged: that this counts as
SOH_OFFSET = 0.025  # judged: between the packs of a fleet, at one age
OFFSET_LASTS = 0.7  # fit: the share of it that remains at the end
FADE_MISFIT = 0.004  # fit
FIRST_SEEN_USED = 0.5  # judged: odds against new
LEAST_SHARE_LEFT = 0.02  # judged: of a life, until it has ended
NEW_QUANTILE = 0.75  # judged: of the packs' first health, that stands for a new one
NEW_WITHIN = 0.06  # judged
FARTHEST_TAUGHT_TREND = 0.7  # judged: as a share of the life so far
FEWEST_GUESSED_LIVES = 3  # judged: that teach, while no pack has reached its end

# What a fleet teaches
TEACHING_DEPTH = 0.65  # judged: of a discharge, before a pack's curve teaches
TEACHER_SLACK = 1.25  # judged: a pack whose doubt is within this factor of its teachers' learns nothing
UNEVEN_CAPACITY = 0.1  # judged: a pack with a cell so far under its middle one does not
LEAST_TEACHING_SOH = 0.55  # judged: nor one that never held more
MOST_TEACHING_SOH = 1.25  # judged
OTHER_CHEMISTRY_MV = 250.0  # judged: from the generic curve
MV_PER_SOH = 200.0  # judged: what a difference in health counts as, between two packs
ODD_TIMES_USUAL = 3.0  # judged
NEVER_ODD_MV = 40.0  # judged
FLEET_FLOOR = 0.08  # fit: the share of the generic doubt that remains
FLEET_FEW = 0.1  # fit: and more, over the root of the number of packs
FLEET_WEAR = 0.04  # fit: capacity, beyond what the fleet has shown
FLEET_R_DC = 0.07  # fit: as a share
FLEET_THERMAL = 0.2  # judged: as a share
