"""Stores a replay in the history. A repeat adds nothing, and a corrected one supersedes the first."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from services.logs.footprint import Footprint
from services.logs.replay import Step
from services.slices import in_slices
from services.storage.history import History, Telemetry
from twin import Event, PackTwin
from twin.life.day import DayOfUse

_BATCH_READINGS, _BATCH_DAYS = 20_000, 1000


@dataclass
class Stored:
    samples: int = 0
    events: int = 0
    days: int = 0
    superseded: int = 0  # events that were stored before
    dropped_days: int = 0
    refused: int = 0
    first_ts: float = math.inf
    last_ts: float = -math.inf
    packs: set[str] = field(default_factory=set)


async def store(steps: Iterable[Step], history: History) -> Stored:
    """Late samples are stored too, in their place, but with no state of charge."""
    stored, readings = Stored(), 0
    telemetry: list[Telemetry] = []
    events: list[Event] = []
    twins: dict[str, PackTwin] = {}
    footprints: dict[str, Footprint] = {}
    days: dict[tuple[str, float], DayOfUse] = {}  # a day is revised many times
    for sample, twin, new_events, is_late in steps:
        twins[sample.pack] = twin
        if not is_late:
            if (footprint := footprints.get(sample.pack)) is None:
                footprint = footprints[sample.pack] = Footprint(sample.pack, sample.ts)
            footprint.reach(sample.ts)
            footprint.event_ids.update(event.id for event in new_events)
        days.update(((day.pack, day.ts), day) for day in twin.pop_days())
        telemetry.append((sample, None if is_late else twin.soc))
        events += new_events
        stored.samples += 1
        stored.events += len(new_events)
        stored.first_ts, stored.last_ts = min(stored.first_ts, sample.ts), max(stored.last_ts, sample.ts)
        readings += len(sample.cells) + len(sample.temps) + 2
        if readings >= _BATCH_READINGS:
            stored.refused += await history.write(telemetry, events)
            telemetry, events, readings = [], [], 0
    stored.refused += await history.write(telemetry, events)
    days |= {(day.pack, day.ts): day for twin in twins.values() for day in twin.pop_days(flush=True)}
    async for some in in_slices(list(days.values()), _BATCH_DAYS):
        stored.refused += await history.write([], [], some)
    for pack, day_ts in days:
        footprints[pack].days_ts.add(day_ts)
    for footprint in footprints.values():  # last, so that an import that is cut short takes nothing away
        superseded, refused = await footprint.supersede_events(history)
        stored.superseded += superseded
        stored.refused += refused
        stored.dropped_days += await footprint.drop_days(history)
    stored.days, stored.packs = len(days), set(twins)
    return stored
