"""The closing summary of a replay: what each pack went through, and what the packs taught each other."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

from services.fleet.learning.fleets import Fleets
from services.logs.output.life import learnt_lines, life_facts
from services.logs.output.timeline import is_news, tell_state
from services.logs.output.words import Clock, design, spoken
from services.logs.replay import Step
from services.logs.report import counted, labelled
from twin import Event, Kind, PackTwin, Sample
from twin.health.rules.base import duration

_MAX_PACKS_SHOWN = 10


class _Range:
    __slots__ = ("high", "low")

    def __init__(self) -> None:
        self.low, self.high = math.inf, -math.inf

    def widen(self, readings: Iterable[float | None]) -> None:
        if known := [reading for reading in readings if reading is not None]:
            self.low, self.high = min(self.low, *known), max(self.high, *known)

    def told(self, decimals: int, unit: str) -> str:
        return (
            f"{self.low:z.{decimals}f} to {self.high:z.{decimals}f} {unit}" if self.low <= self.high else ""
        )


class _Course:
    """One pack's totals."""

    def __init__(self, twin: PackTwin, first: Sample) -> None:
        self.twin, self.first_ts, self.last = twin, first.ts, first
        self.samples = 0
        self.volts, self.amps, self.celsius = _Range(), _Range(), _Range()
        self.in_ah = self.out_ah = 0.0
        self.events: Counter[str] = Counter()

    def add(self, step: Step) -> None:
        sample, last = step.sample, self.last
        self.samples += 1
        self.volts.widen(sample.cells)
        self.amps.widen((sample.current,))
        self.celsius.widen(sample.temps)
        passed_s = sample.ts - last.ts
        if (
            sample.current is not None
            and last.current is not None
            and passed_s <= self.twin.profile.offline_after_s
        ):
            moved_ah = (sample.current + last.current) / 2 * passed_s / 3600
            self.in_ah += max(moved_ah, 0)
            self.out_ah -= min(moved_ah, 0)
        self.last = sample
        for event in filter(is_news, step.events):
            if event.state != "resolved":
                self.events[_sort_of(event)] += 1

    def lines(self, clock: Clock) -> Iterator[str]:
        state, end_ts = self.twin.state, self.last.ts
        amps = self.amps.told(2, "A")
        facts = {
            "profile": design(self.twin.profile),
            "time": f"{clock(self.first_ts)} to {clock(end_ts)} ({duration(end_ts - self.first_ts)})",
            "cells": self.volts.told(3, "V"),
            "current": amps and f"{amps}; {self.in_ah:.2f} Ah in, {self.out_ah:.2f} Ah out",
            "temps": self.celsius.told(1, "°C"),
            "events": ", ".join(f"{count:,} × {name}" for name, count in self.events.most_common()) or "none",
            "at end": tell_state(state),
            **life_facts(state),
        }
        yield f"{state.pack}: {counted(self.samples, 'sample')} of {counted(len(state.cells), 'cell')}"
        yield from (labelled(topic, fact) for topic, fact in facts.items() if fact)
        yield from (labelled("firing", alert.message) for alert in state.alerts)
        yield from (labelled("caveat", caveat) for caveat in state.caveats)


def _sort_of(event: Event) -> str:
    if event.kind is Kind.ONLINE:
        return "silence"
    detail = event.rule or (event.protection if event.kind is Kind.TRIP else None)
    return spoken(f"{detail} {event.kind}" if detail else event.kind)


class Summary:
    def __init__(self) -> None:
        self._courses: dict[str, _Course] = {}

    def add(self, step: Step) -> None:
        if (course := self._courses.get(step.sample.pack)) is None:
            course = self._courses[step.sample.pack] = _Course(step.twin, step.sample)
        course.add(step)

    def lines(self, clock: Clock, fleets: Fleets) -> Iterator[str]:
        """Packs with the most events come first."""
        courses = sorted(self._courses.values(), key=lambda course: -course.events.total())
        for course in courses[:_MAX_PACKS_SHOWN]:
            yield from course.lines(clock)
        if rest := courses[_MAX_PACKS_SHOWN:]:
            events = counted(sum(course.events.total() for course in rest), "event")
            yield f"and {counted(len(rest), 'more pack')} with {events}; --pack NAME replays one"
        for profile, report in fleets.reports() if len(courses) > 1 else ():
            yield from learnt_lines(profile, report)
