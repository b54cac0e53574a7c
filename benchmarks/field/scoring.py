"""Scores what a twin tells of a run that ends in silence, beside the simplest method."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from twin import Event, Kind, PackTwin, Sample

MARGINS_V = (0.1, 0.3)  # the simple method: a trip, if the last reading is this near the limit
ENDINGS = ("cut", "switched off", "nearly empty", "lost link")
NEARLY_EMPTY = 0.9  # of the way through a run


def trips_of(twin: PackTwin, samples: Iterable[Sample]) -> list[Event]:
    return [event for sample in samples for event in twin.step(sample) if event.kind is Kind.TRIP]


def is_found(trips: Sequence[Event], protection: str, cut_ts: float, period_s: float) -> bool:
    """One trip, of the right protection, and dated within a period."""
    return [trip.protection for trip in trips] == [protection] and abs(trips[0].ts - cut_ts) <= period_s


@dataclass
class Tally:
    runs: Counter[str] = field(default_factory=Counter)
    told: Counter[tuple[str, float | None]] = field(default_factory=Counter)  # by ending, and margin

    def add(self, ending: str, told: bool, last: Sample, limit_v: float) -> None:
        self.runs[ending] += 1
        self.told[ending, None] += told
        lowest_v = min(volts for volts in last.cells if volts is not None)
        for margin_v in MARGINS_V:
            self.told[ending, margin_v] += lowest_v < limit_v + margin_v

    def update(self, other: "Tally") -> None:
        self.runs.update(other.runs)
        self.told.update(other.told)

    def share(self, ending: str, margin_v: float | None = None) -> float:
        return self.told[ending, margin_v] / max(self.runs[ending], 1)

    def line(self, name: str) -> str:
        twin = "".join(f"{100 * self.share(ending):13.1f}" for ending in ENDINGS)
        simple = "".join(
            f"{100 * self.share('cut', margin_v):9.1f} /{100 * self.share('switched off', margin_v):5.1f}"
            for margin_v in MARGINS_V
        )
        return f"  {name:30}{self.runs['cut']:5}{twin}{simple}"


HEADING = (
    f"  {'Per cent told as a trip':30} runs"
    + "".join(f"{ending:>13}" for ending in ENDINGS)
    + "".join(f"{f'within {margin_v} V':>16}" for margin_v in MARGINS_V)
)
