"""What a twin remembers, and the section of a checkpoint that holds each part.

A section's struct may gain a field with a default freely. Any other change needs a migration, which raises
the section's version by one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import msgspec

from twin.cells.facts import CellFacts
from twin.cells.model import FilterMemory
from twin.chips.board import BoardMemory
from twin.forecast.forecaster import ForecastMemory
from twin.forecast.habits import Habits
from twin.forecast.scoring import Scorebook
from twin.health.alerts import AlertMemory
from twin.health.presence import Presence
from twin.health.sensors import SensorMemory
from twin.health.swaps.watch import SwapMemory
from twin.life.ageing import AgeingMemory
from twin.life.usage import UsageMemory
from twin.sample import Sample

Plain = dict[str, Any]  # a section as MessagePack gives it, with no structs


class Link(msgspec.Struct, omit_defaults=True):
    last: Sample | None = None
    online: bool = True
    presence: Presence | None = None


@dataclass(slots=True)
class Memories:
    """A part is `None` where the twin starts afresh."""

    link: Link | None = None
    sensors: SensorMemory | None = None
    chips: BoardMemory | None = None
    cells: CellFacts | None = None
    filters: FilterMemory | None = None
    forecast: ForecastMemory | None = None
    scores: Scorebook | None = None
    habits: Habits | None = None
    usage: UsageMemory | None = None
    ageing: AgeingMemory | None = None
    alerts: AlertMemory | None = None
    swaps: SwapMemory | None = None
    unreadable: tuple[str, ...] = ()  # the names of the sections that were lost


class Section(NamedTuple):
    struct: type
    # The key of `Profile` that must stay the same for the section to apply.
    holds_under: Literal["design_key", "cell_design_key"] | None = None
    migrations: tuple[Callable[[Plain], Plain], ...] = ()  # the first takes version 1 to 2

    @property
    def version(self) -> int:
        return len(self.migrations) + 1


SECTIONS = {
    "link": Section(Link),
    "sensors": Section(SensorMemory),
    "chips": Section(BoardMemory, "design_key"),
    "cells": Section(CellFacts, "cell_design_key"),
    "filters": Section(FilterMemory, "cell_design_key"),
    "forecast": Section(ForecastMemory, "design_key"),
    "scores": Section(Scorebook, "design_key"),
    "habits": Section(Habits),
    "usage": Section(UsageMemory),
    "ageing": Section(AgeingMemory, "cell_design_key"),
    "alerts": Section(AlertMemory),
    "swaps": Section(SwapMemory),
}
