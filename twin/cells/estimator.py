"""Takes in a sample. The resistance and thermal filters step at each; the other two at a revision.

A revision is due after a few percent of charge, before a step in the load, and whenever the voltage has moved
far. Revising at every sample would read meaning into each small bump that the model lacks.
"""

import math

from twin import tuning
from twin.cells.capacity_filter import advance_pilot, correct_pilot
from twin.cells.circuit import HOUR_S, arrhenius_at, branch_after, point_at_charge, settling
from twin.cells.difference_filter import (
    advance_difference,
    bulk_charge,
    correct_difference,
    hand_over,
)
from twin.cells.kalman import fold, unfold
from twin.cells.kernels import Floats, Kernel, Records, clamp, helper
from twin.cells.locating import locate, presume_load
from twin.cells.readout import full_point
from twin.cells.resistance_filter import advance, correct, open_v, resume, set_rate, set_residual_aside
from twin.cells.states import (
    AMBIENT,
    CHARGE,
    CURRENT_OFFSET,
    EMPTY_KNOT,
    IMBALANCE,
    KNOT,
    R0,
    RESIDUAL_SLOPE,
    STATES,
    Cell,
    Design,
    Pack,
    Workspace,
)
from twin.cells.thermal import follow_temperature, temperature


@Kernel
def estimate(
    designs: Records[Design],
    packs: Records[Pack],
    cells: Records[Cell],
    readings: Floats,
    side_a: Floats,
    ts: float,
    amps: float,
    temp_c: float,
    workspace: Records[Workspace],
) -> tuple[float, float, float]:
    """Take in a sample, with NaN for what is unknown.

    Gives the emptiest cell's state of charge or NaN, the charge that went in, and the current believed.
    """
    design, pack, work = designs[0], packs[0], workspace[0]
    for index in range(len(cells)):
        if not tuning.LOWEST_READING_V < readings[index] < tuning.HIGHEST_READING_V:
            readings[index] = math.nan
    seconds = max(ts - pack.ts, tuning.SHORTEST_STEP_S) if pack.located else math.inf
    rate = amps / design.capacity_ah - pack.state[CURRENT_OFFSET]
    if _is_gap(pack, seconds, rate):
        _sleep(design, pack, cells, seconds, work)
        pack.arrhenius = arrhenius_at(temperature(pack.thermal) if math.isnan(temp_c) else temp_c)
        seconds = tuning.SHORTEST_STEP_S
    rate = _believed_rate(pack, cells, readings, rate)
    if _is_step(pack, rate):
        _revise(design, pack, cells, work)
        if cells[pack.pilot].followed:  # so the step will show its resistance
            _forget_guess(design, pack, cells)
            pack.unanchored_v = 0.0

    charge = (rate + pack.rate) / 2 * seconds / HOUR_S
    _count(pack, seconds, charge, rate)
    for index in range(len(cells)):
        cell, side = cells[index], side_a[index] / design.capacity_ah if index < len(side_a) else 0.0
        step = rate + side - cell.rate
        set_rate(cell, rate + side)
        cell.bled += side * seconds / HOUR_S
        advance(cell, seconds, charge * HOUR_S / seconds + side, pack.arrhenius)
        if cell.followed:
            correct(design, pack, cell, readings[index], step, work)
    pack.ts, pack.rate = ts, rate
    unseen = 0.0
    if _has_strangers(cells, readings):
        unseen = _wake(design, pack, cells, readings, work)
    elif _is_due(pack, cells):
        _revise(design, pack, cells, work)

    emptiest, total_v, total_heat, followed = math.inf, 0.0, 0.0, 0
    for index in range(len(cells)):
        cell = cells[index]
        if cell.followed:
            total_heat += cell.heat
            total_v += cell.volts
            emptiest = min(emptiest, bulk_charge(pack, cell))
            followed += 1
    if not followed:
        return math.nan, charge, rate
    follow_temperature(design, pack.thermal, ts, seconds, total_heat / followed, abs(charge), temp_c, work)
    pack.volts, pack.arrhenius = total_v / followed, arrhenius_at(temperature(pack.thermal))
    empty = pack.state[KNOT + EMPTY_KNOT]
    return clamp((emptiest - empty) / (pack.full_charge - empty), 0.0, 1.0), charge + unseen, rate


@helper
def _is_gap(pack: Pack, seconds: float, rate: float) -> bool:
    """Whether the charge since the last sample cannot be counted."""
    doubt = abs(rate - pack.rate) * seconds / HOUR_S
    return seconds > tuning.GAP_S or (seconds > tuning.SHORT_GAP_S and doubt > tuning.COUNTABLE_CHARGE)


@helper
def _believed_rate(pack: Pack, cells: Records[Cell], readings: Floats, rate: float) -> float:
    """The sample's current, unless it jumped while no voltage did; then the last one, once."""
    if not abs(rate) < tuning.HIGHEST_RATE:
        return pack.rate
    answered = pack.doubted_rate
    for index in range(len(cells)):
        cell = cells[index]
        expected_v = abs(cell.resistance[R0] * pack.arrhenius * (rate - pack.rate))
        moved_v = abs(readings[index] - cell.volts - cell.misfit_v)
        answered |= expected_v < tuning.PLAIN_STEP_V or moved_v > tuning.ANSWERED_SHARE * expected_v
    pack.doubted_rate = not answered
    return rate if answered else pack.rate


@helper
def _count(pack: Pack, seconds: float, charge: float, rate: float) -> None:
    pack.moved += abs(charge)
    pack.throughput += abs(charge)
    pack.waited_s += seconds
    pack.counted_s += seconds
    pack.miscount += ((rate - pack.rate) * seconds / HOUR_S) ** 2 / 12  # the step came at any moment
    pack.branch = branch_after(pack.branch, charge)
    if charge < 0 and rate < -tuning.IDLE_RATE:
        pack.discharged -= charge
        share = -charge / min(pack.discharged, tuning.HABIT_LASTS - charge)
        pack.usual_rate += share * (abs(rate) - pack.usual_rate)
        if pack.thermal.noise_k2:
            pack.usual_ambient_c += share * (pack.thermal.state[AMBIENT] - pack.usual_ambient_c)


@helper
def _is_step(pack: Pack, rate: float) -> bool:
    """Whether the load is about to change, and the cells have something to tell before it does."""
    stepped = abs(rate - pack.rate) > tuning.LIGHT_RATE + tuning.STEP_RATE_SHARE * abs(pack.rate)
    return stepped and (pack.moved > tuning.LEAST_REVISED_CHARGE or pack.waited_s > tuning.TAU1_S)


@helper
def _is_due(pack: Pack, cells: Records[Cell]) -> bool:
    if pack.moved > tuning.REVISE_EVERY_CHARGE or pack.waited_s > tuning.REVISE_EVERY_S:
        return True
    if pack.moved > tuning.LEAST_REVISED_CHARGE or pack.waited_s > tuning.TAU2_S:
        for index in range(len(cells)):
            cell = cells[index]
            stepped_v = pack.arrhenius * cell.resistance[R0] * abs(cell.rate - cell.rate1)
            if abs(cell.volts - cell.revised_v) > tuning.REVISE_EVERY_V + tuning.STEPS_HIDE * stepped_v:
                return True
    return False


@helper
def _has_strangers(cells: Records[Cell], readings: Floats) -> bool:
    """Whether a cell that is not being followed has been read."""
    found = False
    for index in range(len(cells)):
        found |= not (cells[index].followed or math.isnan(readings[index]))
    return found


@helper
def _forget_guess(design: Design, pack: Pack, cells: Records[Cell]) -> None:
    """Forget a long stretch of curve that was learnt at a guessed height."""
    if pack.unanchored_v and pack.throughput > tuning.UNANCHORED_CHARGE and pack.generic:
        for row in range(STATES):
            pack.state[row] = design.prior[row]
        fold(design.prior_covariance[:], pack.triangle[:])
        for index in range(len(cells)):
            cells[index].followed = False
        pack.located = False


@helper
def _sleep(design: Design, pack: Pack, cells: Records[Cell], seconds: float, work: Workspace) -> None:
    """Learn what the last sample showed, which may have been the last before a trip, and let go."""
    if pack.moved > tuning.LEAST_REVISED_CHARGE / 4:
        _revise(design, pack, cells, work)
    _forget_guess(design, pack, cells)
    for index in range(len(cells)):
        cell = cells[index]
        cell.followed, cell.rate, cell.rate1 = False, 0.0, 0.0
        cell.rate2 *= 1 - settling(seconds, tuning.TAU2_S)
    pack.waited_s += seconds if pack.located else 0.0
    pack.rate, pack.doubted_rate, pack.thermal.heat, pack.rebuilt = 0.0, True, 0.0, False


@helper
def _wake(design: Design, pack: Pack, cells: Records[Cell], readings: Floats, work: Workspace) -> float:
    """Find the cells that are not being followed. Gives the charge that went in unseen."""
    lost, lowest, unseen = not cells[pack.pilot].followed, pack.pilot, 0.0
    unfold(pack.triangle[:], work.covariance[:])
    _advance(design, pack, cells, work)
    for index in range(len(cells)):
        cell = cells[index]
        if not (cell.followed or math.isnan(readings[index])):
            resume(design, pack, cell, readings[index])
        if cell.followed and not readings[lowest] <= readings[index]:
            lowest = index
    if not cells[pack.pilot].followed:
        hand_over(pack, cells, lowest, work)
    if lost:
        if pack.rebuilt:  # the samples have gone on without a break, so the stored charge holds
            pack.branch, pack.rebuilt = 1.0 if pack.rate > tuning.IDLE_RATE else 0.0, False
        else:
            unseen = locate(design, pack, cells[pack.pilot], work)
            pack.branch = branch_after(pack.branch, unseen)
        soc = point_at_charge(design, pack.state[:], pack.state[CHARGE]).soc
        for index in range(len(cells)):
            cell = cells[index]
            presume_load(cell, soc)
            if index != pack.pilot:
                cell.charge = unseen
                advance_difference(pack, cell, unseen)
                cell.difference_covariance[IMBALANCE, IMBALANCE] += (tuning.UNSEEN_BALANCING * unseen) ** 2
                cell.charge = 0.0
    _correct(design, pack, cells, work)
    fold(work.covariance[:], pack.triangle[:])
    for index in range(len(cells)):
        if cells[index].followed and not math.isnan(readings[index]):
            resume(design, pack, cells[index], readings[index])
    return unseen


@helper
def _revise(design: Design, pack: Pack, cells: Records[Cell], work: Workspace) -> None:
    for index in range(len(cells)):
        set_residual_aside(design, pack, cells[index], 1.0)
    unfold(pack.triangle[:], work.covariance[:])
    _advance(design, pack, cells, work)
    _correct(design, pack, cells, work)
    fold(work.covariance[:], pack.triangle[:])
    for index in range(len(cells)):
        set_residual_aside(design, pack, cells[index], -1.0)


@helper
def _advance(design: Design, pack: Pack, cells: Records[Cell], work: Workspace) -> None:
    charge = cells[pack.pilot].charge
    advance_pilot(design, pack, charge, work)
    for index in range(len(cells)):
        cell = cells[index]
        if index != pack.pilot:
            advance_difference(pack, cell, charge)
        cell.charge = cell.bled = 0.0
    pack.full_v -= tuning.FULL_FORGOTTEN_V * pack.moved
    pack.moved = pack.waited_s = pack.counted_s = pack.miscount = 0.0


@helper
def _correct(design: Design, pack: Pack, cells: Records[Cell], work: Workspace) -> None:
    """Only the lowest cell sees the whole knee, so in a discharge it becomes the pilot."""
    pilot, lowest, lowest_v = cells[pack.pilot], pack.pilot, math.inf
    if _is_read(pilot):
        correct_pilot(design, pack, pilot, work)
        lowest_v = pilot.volts - tuning.HAND_OVER_V if pilot.rate2 < 0 else -math.inf
        if abs(pilot.rate2) < tuning.LIGHT_RATE and abs(pilot.rate) < tuning.LIGHT_RATE:
            pack.full_v = max(pack.full_v, min(pack.volts, pilot.volts))
    for index in range(len(cells)):
        cell = cells[index]
        cell.revised_v = cell.volts
        if index != pack.pilot and _is_read(cell):
            if _is_read(pilot):
                correct_difference(design, pack, cell, pilot, work)
            if cell.volts < lowest_v:
                lowest, lowest_v = index, cell.volts
    if lowest != pack.pilot and not pilot.outliers:
        hand_over(pack, cells, lowest, work)
    pack.full_charge = full_point(design, pack)


@helper
def _is_read(cell: Cell) -> bool:
    return cell.followed and cell.read and not cell.outliers


@Kernel
def extrapolate(
    designs: Records[Design], packs: Records[Pack], cells: Records[Cell], ts: float, volts: Floats
) -> float:
    """Fill `volts` with each cell's reading at `ts` under its present current. Gives their doubt, or NaN."""
    design, pack = designs[0], packs[0]
    seconds = ts - pack.ts
    if not 0 <= seconds <= tuning.GAP_S:
        return math.nan
    sigma_v = 0.0
    for index in range(len(cells)):
        cell = cells[index]
        if not cell.followed:
            return math.nan
        charge, rate1, rate2 = cell.rate * seconds / HOUR_S, cell.rate1, cell.rate2
        change_v = cell.resistance[RESIDUAL_SLOPE] * charge - open_v(design, pack, cell, 0.0)
        cell.rate1 += settling(seconds, tuning.TAU1_S) * (cell.rate - rate1)
        cell.rate2 += settling(seconds, tuning.TAU2_S) * (cell.rate - rate2)
        change_v += open_v(design, pack, cell, charge)
        cell.rate1, cell.rate2 = rate1, rate2
        volts[index] = cell.volts + cell.misfit_v + change_v
        variance = cell.noise_v2 + (tuning.EXTRAPOLATION_ERROR * change_v) ** 2 + cell.misfit_v**2
        sigma_v = max(sigma_v, math.sqrt(variance))
    return sigma_v
