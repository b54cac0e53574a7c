"""A pack's life record, and what its fleet has learnt, as lines of a replay's summary."""

from collections.abc import Iterable, Iterator

from services.logs.output.words import design
from services.logs.report import counted, labelled
from twin import PackState, Profile
from twin.health.rules.base import duration
from twin.state import FleetReport, PackLife, Spread, Treatment

_MOST_CELLS_LISTED = 8
_MOST_LEFT_OUT_SHOWN = 5


def life_facts(state: PackState) -> dict[str, str]:
    """By topic. A fact that the twin cannot tell is empty."""
    if (life := state.life) is None:
        return {}
    return {
        "life": _joined(_health(state.soh, life)),
        "each cell": _joined(
            [
                _each([cell.capacity_ah for cell in life.cells], 2, "Ah"),
                _each([cell.resistance_mohm for cell in life.cells], 1, "mΩ"),
            ],
            "; ",
        ),
        "treated": _joined(_treatment(life.treatment)),
    }


def learnt_lines(profile: Profile, report: FleetReport) -> Iterator[str]:
    yield f"Learnt from {counted(report.packs, 'pack')} of {design(profile)}"
    cells = [_spread(report.capacity_ah, 2, "Ah"), _spread(report.resistance_mohm, 1, "mΩ")]
    ageing, cooling_s = report.ageing, report.cooling_s
    facts = {
        "cells": any(cells) and f"{_joined(cells)}, from {counted(report.measured_packs, 'pack')}",
        "heat": cooling_s
        and f"{report.heat_capacity_j_per_k:g} J/K a cell, cooling in {duration(cooling_s)}",
        "life": ageing
        and f"{_spread(ageing.life_cycles, 0, 'cycles')}, from {counted(ageing.packs, 'pack')}",
    }
    yield from (labelled(topic, fact) for topic, fact in facts.items() if fact)
    left_out = [f"{pack}: {reason}" for pack, reason in report.left_out.items()]
    if more := left_out[_MOST_LEFT_OUT_SHOWN:]:
        left_out[_MOST_LEFT_OUT_SHOWN:] = [counted(len(more), "more pack")]
    yield from (labelled("left out", line) for line in left_out)


def _health(soh: float | None, life: PackLife) -> Iterator[str]:
    yield "health not yet known" if soh is None else f"{soh:.0%} health"
    yield f"{life.cycles:,.1f} cycles"
    yield _spread(life.cycles_left, 0, "left")


def _treatment(treatment: Treatment) -> Iterator[str]:
    if treatment.depth_of_discharge is not None:
        yield f"discharges {treatment.depth_of_discharge:.0%} deep"
    if treatment.peak_discharge_a:
        yield f"peak load {treatment.peak_discharge_a:.2f} A"
    times_s = {"hot": treatment.hot_s, "flat": treatment.flat_s, "charged cold": treatment.cold_charging_s}
    yield from (f"{how} for {duration(seconds)}" for how, seconds in times_s.items() if seconds)


def _each(values: list[float | None], decimals: int, unit: str) -> str:
    """In the cells' order, or only the extremes of a long string."""
    known = [(value, cell) for cell, value in enumerate(values, start=1) if value is not None]
    if not known:
        return ""
    if len(values) <= _MOST_CELLS_LISTED:
        return " ".join("?" if value is None else f"{value:.{decimals}f}" for value in values) + f" {unit}"
    return " to ".join(
        f"{value:.{decimals}f} {unit} (cell {cell})" for value, cell in (min(known), max(known))
    )


def _spread(spread: Spread | None, decimals: int, unit: str) -> str:
    if spread is None:
        return ""
    p10, p50, p90 = (f"{value:,.{decimals}f}" for value in (spread.p10, spread.p50, spread.p90))
    return f"{p50} {unit} ({p10} to {p90})"


def _joined(parts: Iterable[str], separator: str = ", ") -> str:
    return separator.join(filter(None, parts))
