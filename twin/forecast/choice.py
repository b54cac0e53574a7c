"""Chooses the cells that a forecast simulates, so that its cost does not grow with the pack."""

import math

from twin.cells.futures import Cell, Design, Pack, Track, charge_until
from twin.cells.kernels import Records, helper
from twin.forecast.scenario import MOST_TRACKS


@helper
def first_to_empty(design: Design, pack: Pack, cells: Records[Cell], rate: float, floor_v: float) -> int:
    """The cell that gives the least charge at `rate` before it falls to `floor_v`."""
    weakest, least = 0, math.inf
    for index in range(len(cells)):
        charge = charge_until(design, pack, cells[index], rate, floor_v)
        if cells[index].followed and charge < least:
            weakest, least = index, charge
    return weakest


@helper
def choose_for_charge(cells: Records[Cell], tracks: Records[Track], most: int) -> int:
    """Every cell, up to `most`; otherwise the fullest and a typical one. Gives their number."""
    count, fullest, mean_v = 0, -1, 0.0
    for index in range(len(cells)):
        cell = cells[index]
        if cell.followed:
            if count < MOST_TRACKS:
                tracks[count].cell, tracks[count].weight = index, 1.0
            count += 1
            mean_v += (cell.volts - mean_v) / count
            if fullest < 0 or cell.volts > cells[fullest].volts:
                fullest = index
    if count <= most:
        return count
    typical = fullest
    for index in range(len(cells)):
        if cells[index].followed and abs(cells[index].volts - mean_v) < abs(cells[typical].volts - mean_v):
            typical = index
    tracks[0].cell, tracks[0].weight = fullest, 1.0
    tracks[1].cell, tracks[1].weight = typical, count - 1.0
    return 2
