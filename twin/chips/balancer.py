"""Which cells a chip is balancing: by its rule, or as the pack reports."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from operator import or_
from typing import cast

import msgspec

from twin.chips import lift
from twin.chips.balance_watch import BalanceWatch, watch
from twin.chips.balancing import BalanceRule, Method, is_complete, selected, side_current_a
from twin.chips.observer import Observation
from twin.chips.report import Report
from twin.chips.tables import Balancing
from twin.events import Kind, Protection

# Balancing moves a cell by microvolts a sample, so readings dither across its thresholds for minutes.
_CLEAR_V = 0.004  # a change is taken at once if it clears the threshold by this
_CONFIRMING_SAMPLES = 5  # or else after this many in a row
_RESTART_S = 1800.0  # and a start so soon after an end must be clear, and not on its first sample


class BalancerMemory(msgspec.Struct, gc=False, omit_defaults=True):
    cells: tuple[int, ...] = ()  # by number; a mask of a large pack would not fit a stored integer
    ended_ts: float | None = None
    pending: tuple[tuple[int, ...], float, int] | None = None  # new cells, since when, for how many samples
    cell_ohm: float | None = None  # measured as a charge starts, by a chip that feeds one cell at a time
    has_favoured: bool = False  # that chip has, in this charge
    watches: dict[int, BalanceWatch] = {}  # by cell number

    @property
    def mask(self) -> int:
        """Bit 0 is cell 1."""
        return sum(1 << cell - 1 for cell in self.cells) if self.cells else 0

    @property
    def calm(self) -> bool:
        return not (self.cells or self.has_favoured) and self.pending is None


def cell_numbers(mask: int) -> tuple[int, ...]:
    return tuple(index + 1 for index in range(mask.bit_length()) if mask >> index & 1)


def _mask_of(cells: tuple[int, ...], count: int) -> int:
    return sum(1 << cell - 1 for cell in set(cells) if 1 <= cell <= count)


def would_balance(rule: BalanceRule, cells_v: tuple[float, ...]) -> bool:
    return _suits(rule, len(cells_v)) and bool(selected(rule, cells_v, True))


def _suits(rule: BalanceRule, count: int) -> bool:
    return count == 2 or (count > 0 and rule.method == Method.BLEED_OVER_LEVEL)


def _shifted(rule: BalanceRule, level_v: float, difference_v: float) -> BalanceRule:
    return rule._replace(level_v=rule.level_v + level_v, difference_v=rule.difference_v + difference_v)


class Balancer:
    """`balancing` is None for a chip, or a pack, whose rule is unknown."""

    __slots__ = ("balancing", "memory", "part")

    def __init__(self, part: str | None, balancing: Balancing | None, memory: BalancerMemory) -> None:
        self.part, self.balancing, self.memory = part, balancing, memory

    def by_rule(
        self, seen: Observation, tripped: Collection[Protection], charging: bool
    ) -> tuple[int, float]:
        """The cells that the rule picks, and since when."""
        memory, balancing = self.memory, self.balancing
        pending, memory.pending = memory.pending, None
        if balancing is None or not balancing.stopped_by.isdisjoint(tripped):
            return 0, seen.ts
        if balancing.rule.needs_charging and not charging:
            memory.has_favoured = False
            return 0, seen.ts
        if (cells := self._known_cells(seen)) is None:
            return memory.mask, seen.ts
        rule = balancing.rule
        if rule.method == Method.FAVOUR_LOWER:
            cells = self._as_compared(cells, seen)
        mask = selected(rule, cells, charging)
        if rule.method == Method.FAVOUR_LOWER and mask and _connected(seen) == 0b11 ^ mask:
            mask = 0
        if mask == memory.mask:
            return mask, seen.ts

        picked = cell_numbers(mask)
        since_ts, samples = pending[1:] if pending and pending[0] == picked and seen.last else (seen.ts, 0)
        memory.pending = (picked, since_ts, samples + 1)
        shifts = (_shifted(rule, shift_v, shift_v) for shift_v in (_CLEAR_V, -_CLEAR_V))
        changing = mask ^ memory.mask
        clear = all((selected(shifted, cells, charging) ^ mask) & changing == 0 for shifted in shifts)
        restarts = mask & changing and memory.ended_ts is not None and seen.ts - memory.ended_ts < _RESTART_S
        delay_s = balancing.start_delay_s if mask else balancing.end_delay_s
        sure = clear and samples > 0 if restarts else clear or samples + 1 >= _CONFIRMING_SAMPLES
        if seen.ts - since_ts < delay_s or not sure:
            return memory.mask, seen.ts
        memory.pending = None
        return mask, seen.ts if restarts and samples >= _CONFIRMING_SAMPLES else since_ts + delay_s

    def _as_compared(self, cells: tuple[float, ...], seen: Observation) -> tuple[float, ...]:
        memory = self.memory
        memory.has_favoured = memory.has_favoured or bool(memory.mask)
        if start := lift.learn(cells, seen):
            memory.cell_ohm, rested = start
            return rested
        return lift.without_lift(cells, memory.mask, memory.cell_ohm, memory.has_favoured, seen)

    def _known_cells(self, seen: Observation) -> tuple[float, ...] | None:
        assert self.balancing is not None
        if None in seen.cells or not _suits(self.balancing.rule, len(seen.cells)):
            return None
        return cast(tuple[float, ...], seen.cells)

    def announce(self, started: int, ended: int, ts: float, seen: Observation, report: Report) -> None:
        for cell in cell_numbers(ended):
            message = f"Balancing of cell {cell} ended{self._outcome(seen)}"
            report.add(Kind.BALANCE_END, self.part, message, ts, cell=cell)
        for cell in cell_numbers(started):
            favours = self.balancing and self.balancing.rule.method == Method.FAVOUR_LOWER
            message = f"Cell {cell} {'gets the whole charge current' if favours else 'is being bled'}"
            if (spread_mv := seen.sample.spread_mv) is not None:
                message += f"; the cells are {spread_mv:.0f} mV apart"
            report.add(Kind.BALANCE_START, self.part, message, ts, cell=cell)

    def _outcome(self, seen: Observation) -> str:
        if self.balancing is None or self.memory.mask or (cells := self._known_cells(seen)) is None:
            return ""
        rule = self.balancing.rule
        complete = any(
            is_complete(_shifted(rule, shift_v, shift_v), cells) for shift_v in (_CLEAR_V, 0, -_CLEAR_V)
        )
        outcome = "complete" if complete else "incomplete"
        return f", {outcome}; the cells are {seen.sample.spread_mv:.0f} mV apart"

    def check_effect(self, seen: Observation, capacity_ah: float | None, report: Report) -> None:
        balancing, memory = self.balancing, self.memory
        if not (balancing and balancing.current_known and capacity_ah and self.part and memory.mask):
            return
        if (cells := self._known_cells(seen)) is None:
            return
        sure = memory.mask
        has_tolerance = balancing.level_tolerance_v or balancing.widest_difference_v
        if has_tolerance and seen.sample.balancing is None:  # only cells that every such chip would pick
            rule = balancing.rule
            wider_v = max(balancing.widest_difference_v - rule.difference_v, 0.0) + _CLEAR_V
            for level_v in (balancing.level_tolerance_v + _CLEAR_V, -balancing.level_tolerance_v - _CLEAR_V):
                sure &= selected(_shifted(rule, level_v, wider_v), cells, True)
        for cell in cell_numbers(sure):
            watch(memory.watches, self.part, balancing.rule, cell, cells, capacity_ah, seen, report)


def balance(
    balancers: Sequence[Balancer],
    seen: Observation,
    tripped: Collection[Protection],
    charging: bool,
    report: Report,
) -> None:
    """Step a pack's one or two balancers. A cell starts and ends once, however many chips work on it."""
    choices = [balancer.by_rule(seen, tripped, charging) for balancer in balancers]
    if seen.sample.balancing is not None:
        masks = _share_out(_mask_of(seen.sample.balancing, len(seen.cells)), [mask for mask, _ in choices])
        choices = [(mask, seen.ts) for mask in masks]
    announced = _union(balancer.memory.mask for balancer in balancers)
    chosen = _union(mask for mask, _ in choices)
    for balancer, (mask, ts) in zip(balancers, choices, strict=True):
        memory = balancer.memory
        started, ended = mask & ~announced, memory.mask & announced & ~chosen
        announced ^= started | ended
        if memory.mask & ~mask:
            memory.ended_ts = ts
        memory.cells = cell_numbers(mask)
        if started or ended:
            balancer.announce(started, ended, ts, seen, report)


def side_currents_a(
    balancers: Sequence[Balancer], seen: Observation, charging: bool
) -> tuple[float, ...] | None:
    rules = [(each.balancing.rule, each.memory.mask) for each in balancers if each.balancing]
    if not (charging or any(mask for _, mask in rules)):
        return None
    pack_a = (seen.sample.current or 0.0) if charging else 0.0
    currents = tuple(
        sum((side_current_a(rule, mask, index, volts or 0.0, pack_a) for rule, mask in rules), 0.0)
        for index, volts in enumerate(seen.cells)
    )
    return currents if any(currents) else None


def _share_out(reported: int, picked: list[int]) -> list[int]:
    """The pack names cells, not chips. Each chip keeps those that it picks, and the last takes the rest."""
    masks = [reported & mask for mask in picked]
    masks[-1] |= reported & ~_union(masks)
    return masks


def _union(masks: Iterable[int]) -> int:
    return reduce(or_, masks, 0)


def _connected(seen: Observation) -> int:
    """The cells that a charger's pins show to be connected."""
    return bool(seen.sample.b0_sat) | bool(seen.sample.b1_sat) << 1
