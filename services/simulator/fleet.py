"""A fleet of simulated packs. The first few are staged, so that there is something to see at once."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, cycle, islice
from math import inf
from random import Random

from services.simulator.designs import DESIGNS, Design
from services.simulator.faults import Fault, HighResistance, LostCapacity, SelfDischarge, ShortedFet
from services.simulator.field import scenes
from services.simulator.field.device import Message
from services.simulator.pack import JsonSample, SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.usage import Activity, Charge, Discharge, Pulses, Rest, daily_use

DEFAULT_PACKS = 24
DEFAULT_PERIOD_S = 2.0

_BEFORE_FIELD = 16  # packs, which have scenes of their own
_DEVICE_STEP_S = 0.25
FIELD_PACKS = _BEFORE_FIELD + len(scenes.SCENES)  # the smallest fleet that has them all

_HOUR_S = 3600.0
_RECENT_S, _RECENT_PERIOD_S, _OLDER_PERIOD_S = 2 * _HOUR_S, 10.0, 300.0
_WORKING_PERIOD_S = 60.0  # in the older past, where a discharge would otherwise be a few samples
_REPORTS_ALL = Sensors(fets=True, balancing=True)


@dataclass(frozen=True)
class _Scene:
    """How a pack's story opens. Its first `cue` comes `cue_in_s` after the fleet starts."""

    design: str
    soc: float | tuple[float, ...]
    opening: tuple[Activity, ...]
    cue: str | None  # a kind of fact; with none, the story's beginning
    cue_in_s: float
    sensors: Sensors | None = None
    faults: tuple[Fault, ...] = ()


_SCENES = (
    _Scene("vacuum", 0.97, (Rest(300), Discharge(5), Rest(90), Charge()), "trip", 25, _REPORTS_ALL),
    _Scene("radio", (0.6, 0.72), (Rest(300), Charge(linger_s=4 * _HOUR_S)), "balance_start", -400),
    _Scene("vacuum", 0.97, (Rest(300), Discharge(4), Rest(600), Charge()), "trip", 420),
    _Scene("lantern", (0.1, 0.8), (Rest(300), Charge()), "balance_start", -900),
    _Scene("tracker", 0.8, (Rest(300), Discharge(0.6), Rest(1800), Charge()), "trip", 150),
    _Scene("speaker", (0.5, 0.58), (Rest(300), Charge()), "balance_start", -60),
    _Scene(
        "scanner",
        0.9,
        (Rest(300), Discharge(1.4, pulses=Pulses(2.4, 8, 45)), Rest(600), Charge()),
        "trip",
        1200,
        _REPORTS_ALL,
    ),
    _Scene("radio", 0.6, (Rest(300), Discharge(1.5), Rest()), "trip", -600, faults=(ShortedFet(),)),
    _Scene("vacuum", 0.7, (Rest(),), None, -8 * 24 * _HOUR_S, faults=(SelfDischarge(4, 0.02),)),
)

# One pack has two weeks of use behind it, and a weak cell. Each night its cells lose these shares of their
# capacity: far more than real cells do, so that so short a life shows a trend.
_WORN_PACK = "vacuum-05"
_NIGHTLY_FADE = (0.0005, 0.0005, 0.007, 0.0005, 0.0005)
_RESISTANCE_PER_FADE = 2.5
_OUTINGS = 14
_NIGHT = Rest(19.5 * _HOUR_S)
_NIGHT_PERIOD_S = 600.0


class Fleet:
    """Packs whose live samples begin at `start_ts`. With `backlog`, each has a past to tell as well.

    With `field`, up to eight of those after the first 16 are the devices of `field.scenes`.
    """

    def __init__(
        self,
        start_ts: float,
        packs: int = DEFAULT_PACKS,
        *,
        period_s: float = DEFAULT_PERIOD_S,
        seed: int = 0,
        backlog: bool = True,
        field: bool = False,
    ) -> None:
        self.start_ts, self.period_s = start_ts, period_s
        self._seed, self._has_backlog = seed, backlog
        self._made: Counter[str] = Counter()
        names = list(scenes.SCENES)[: max(packs - _BEFORE_FIELD, 0)] if field else []
        self._field = [scenes.staged(name, start_ts, seed) for name in names]
        packs -= len(names)
        self.packs = [self._staged(scene) for scene in _SCENES[:packs]]
        self.packs += map(self._ordinary, islice(cycle(DESIGNS.values()), packs - len(self.packs)))

    def backlog(self) -> Iterator[tuple[str, list[JsonSample]]]:
        """Each pack's samples from before the start, sparser where they are old."""
        for pack in self.packs if self._has_backlog else ():
            yield pack.name, list(self._past(pack))
        for device, past in self._field if self._has_backlog else ():
            yield device.name, past

    def live(self, duration_s: float = inf) -> Iterator[tuple[str, JsonSample]]:
        """Samples from the start on, in order of time, with the packs spread evenly over each period."""
        for turn in count():
            elapsed_s = turn * self.period_s / len(self.packs)
            if elapsed_s >= duration_s:
                return
            pack = self.packs[turn % len(self.packs)]
            yield pack.name, pack.sample_at(self.start_ts + elapsed_s)
            del pack.truth[:-1000]  # a fleet may run for months

    def messages(self, duration_s: float = inf) -> Iterator[Message]:
        """The live samples, each as a message, and among them what the field's devices send."""
        for name, sample in self.live(duration_s):
            for device, _ in self._field:
                if device.pack and sample["ts"] - device.ts >= _DEVICE_STEP_S:
                    yield from device.messages_until(sample["ts"])
                    del device.pack.truth[:-1000], device.silences[:-1000]
            yield Message(sample["ts"], name, sample, [sample])

    def _past(self, pack: SimulatedPack) -> Iterator[JsonSample]:
        ts = due_ts = pack.ts
        while ts < self.start_ts:
            pack.run_until(ts)
            if pack.activity is _NIGHT:
                ts += _NIGHT.for_s
                yield from _night(pack, until_ts=ts)
                continue
            is_recent = self.start_ts - ts < _RECENT_S
            if is_recent or ts >= due_ts or not isinstance(pack.activity, Rest):
                yield pack.sample_at(ts)
                due_ts = ts + _OLDER_PERIOD_S
            ts += _RECENT_PERIOD_S if is_recent else _WORKING_PERIOD_S

    def _name(self, design: Design) -> str:
        self._made[design.name] += 1
        return f"{design.name}-{self._made[design.name]:02}"

    def _staged(self, scene: _Scene) -> SimulatedPack:
        design = DESIGNS[scene.design]
        name = self._name(design)

        def build(start_ts: float) -> SimulatedPack:
            return SimulatedPack(
                name,
                design,
                seed=self._seed,
                start_ts=start_ts,
                soc=scene.soc,
                usage=chain(scene.opening, daily_use(design, Random(f"{self._seed}/{name}"))),
                faults=scene.faults,
                sensors=scene.sensors,
            )

        # Cells and thresholds vary with the seed, so only a rehearsal tells when the cue comes.
        cue_s = _rehearse(build(0.0), scene.cue) if scene.cue else 0.0
        return build(self.start_ts + scene.cue_in_s - cue_s)

    def _ordinary(self, design: Design) -> SimulatedPack:
        name = self._name(design)
        rng = Random(f"{self._seed}/{name}")
        soc = rng.uniform(0.5, 0.95)
        openings: Sequence[list[Activity]] = ([], [Rest(rng.uniform(0, _HOUR_S))], [Charge(), Rest(600)])
        past_s = rng.uniform(0.3, 0.6) * _HOUR_S if self._has_backlog else 0.0
        opening = rng.choice(openings)
        if self._has_backlog and name == _WORN_PACK:
            past_s, opening = _OUTINGS * 24 * _HOUR_S, _outings(design, rng)
        return SimulatedPack(
            name,
            design,
            seed=self._seed,
            start_ts=self.start_ts - past_s,
            soc=soc,
            usage=chain(opening, daily_use(design, rng, soc)),
            sensors=Sensors(fets=rng.random() < 0.5),
            ambient_c=rng.uniform(17, 28),
        )


def _outings(design: Design, rng: Random) -> list[Activity]:
    """A discharge, a charge and a night for each day. Every fourth discharge runs until the product dies."""
    activities: list[Activity] = []
    for day in range(_OUTINGS):
        until_soc = rng.uniform(0.15, 0.4) if day % 4 else -inf
        use = Discharge(design.load_a * rng.uniform(0.7, 1.1), until_soc=until_soc, linger_s=90)
        activities += [Rest(300), use, Rest(1200), Charge(linger_s=1800), _NIGHT]
    return activities


def _night(pack: SimulatedPack, until_ts: float) -> Iterator[JsonSample]:
    """Age the cells, and give the samples of a pack at rest."""
    for number, share in enumerate(_NIGHTLY_FADE, 1):
        pack.inject(LostCapacity(number, share))
        pack.inject(HighResistance(number, 1 + _RESISTANCE_PER_FADE * share))
    while (ts := pack.ts + _NIGHT_PERIOD_S) < until_ts - _WORKING_PERIOD_S:
        pack.ts = ts - 1  # nothing changes in a settled pack, so its clock jumps
        yield pack.sample_at(ts)


def _rehearse(pack: SimulatedPack, cue: str) -> float:
    """Seconds from the pack's start to its first fact of a kind, or two hours if there is none."""
    while pack.ts < _RECENT_S:
        pack.run_until(pack.ts + 60)
        for fact in pack.truth:
            if fact.kind == cue:
                return fact.ts
    return pack.ts
