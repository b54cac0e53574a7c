"""Plays hand-written readings through a pack's chips."""

from itertools import pairwise

from twin import Profile, Sample
from twin.cells.model import CellModel
from twin.chips.board import Board

T0 = 1_780_000_000.0


def rest(*cells, **more):
    return {"cells": cells, "current": 0.0, "charger": False, "load": False} | more


def draw(amps, *cells, **more):
    return rest(*cells) | {"current": -amps, "load": True} | more


def push(amps, *cells, **more):
    return rest(*cells) | {"current": amps, "charger": True} | more


def bare(amps, *cells, **more):
    """Readings with no `load` or `charger` flag."""
    return {"cells": cells, "current": amps} | more


class Bench:
    """A board with no cell model behind it, so that only the readings speak. Times count from 0."""

    def __init__(self, protector=None, charger=None, nominal=True, **keys):
        self.profile = Profile(
            protector=protector, charger=charger, nominal=nominal, **{"capacity_ah": 3} | keys
        )
        self.board, self.events = Board(self.profile), []
        self._model = CellModel(self.profile)

    def feed(self, t, readings):
        fields = {"temps": [25.0]} | readings
        fields = {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}
        self.board.step(Sample(ts=round(T0 + t, 6), pack="bench", **fields), self._model, self.events)
        return self

    def play(self, steps, dt=1.0):
        """Hold each time's readings until the next time; the last time only ends the run."""
        for begin, end in pairwise(sorted(steps)):
            for tick in range(round(begin / dt), round(end / dt)):
                self.feed(tick * dt, steps[begin])
        return self

    def each(self, readings, dt=10.0, start=0.0):
        for tick, one in enumerate(readings):
            self.feed(start + tick * dt, one)
        return self

    def of(self, *kinds):
        return [event for event in self.events if event.kind in kinds]

    def story(self, *kinds):
        """(kind, subject, time) of each event of these kinds; by default trips, releases and mismatches."""
        return story(self.events, kinds) if kinds else story(self.events)

    def limit(self, protection):
        return next(limit for limit in self.board.limits if limit.protection == protection)

    @property
    def fets(self):
        state = self.board.protector_state()
        return state.chg_fet, state.dsg_fet


DAY_S = 86_400
VACUUM = Profile(cells=5, chemistry="nmc", capacity_ah=2.5, protector={"part": "HTL6305AAA", "sense_mohm": 5})


def vacuum_sample(t, volts, current=-7.9, temp_c=25.0, count=5, **more):
    """`volts` is cell 3's, and the others stand a little over it."""
    cells = tuple(round(volts + 0.03 * (number != 3), 3) for number in range(1, count + 1))
    return Sample(T0 + t, cells, float(current), (float(temp_c),), "vacuum", **more)


def docked(volts):
    return {"volts": volts, "current": 1.2}


def run_down(*volts):
    return [vacuum_sample(10 * tick, each) for tick, each in enumerate(volts)]


def events_of(twin, samples):
    return [event for sample in samples for event in twin.step(sample)]


def story(events, kinds=("trip", "release", "mismatch")):
    """The kind, subject and time of each event of these kinds."""
    told = [event for event in events if event.kind in kinds]
    return [(e.kind, e.reason or e.protection or e.phase or e.cell, round(e.ts - T0, 5)) for e in told]
