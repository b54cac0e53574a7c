"""Simulated packs that cycle deep enough to teach, and what undisturbed twins make of them."""

import json
from functools import cache
from itertools import cycle

from services.config import Config
from services.fleet.learning.fleets import Fleets
from services.intake.native import sample_from
from services.simulator.designs import DESIGNS, profiles, profiles_toml
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Charge, Discharge, Rest
from twin import PackTwin

DESIGN = DESIGNS["tracker"]
PROFILES, PROFILES_TOML = profiles([DESIGN]), profiles_toml([DESIGN])
CONFIG = Config(profiles=PROFILES)
T0 = 1_700_000_000.0
CYCLE_S = 5 * 3600  # roughly


@cache
def life(pack, cycles=3, start_ts=T0):
    """As (pack, sample) pairs, a minute apart."""
    usage = cycle([Rest(600), Discharge(DESIGN.capacity_ah), Rest(600), Charge()])
    simulated = SimulatedPack(pack, DESIGN, start_ts=start_ts, soc=1.0, usage=usage)
    return [(pack, body) for body in simulated.samples(cycles * CYCLE_S, period_s=60)]


def first_discharge(pack, start_ts=T0 + 30 * 86_400):
    """Up to where it has a forecast, and has learnt little by itself."""
    return life(pack, 1, start_ts)[:25]


def overlapping_lives(packs, cycles=3):
    """Each starts a cycle after the last, so some are new while others teach."""
    lives = (life(f"tracker-{number}", cycles, T0 + number * CYCLE_S) for number in range(packs))
    return sorted(
        (message for messages in lives for message in messages), key=lambda message: message[1]["ts"]
    )


def in_lists(messages):
    """One message for each pack."""
    lists = {}
    for pack, body in messages:
        lists.setdefault(pack, []).append(body)
    return list(lists.items())


def write_log(folder, messages):
    """With the configuration beside it."""
    (folder / "packtwin.toml").write_text(PROFILES_TOML)
    (log := folder / "lives.jsonl").write_text(
        "".join(json.dumps({"pack": pack} | body) + "\n" for pack, body in messages)
    )
    return log


def samples_of(messages):
    return [sample_from(body, pack) for pack, body in messages]


def states_of(fleet):
    return {pack: fleet.state(pack) for pack in fleet.packs()}


class Undisturbed:
    """Twins that are never saved, restored or batched."""

    def __init__(self, messages, config=CONFIG, learn=True):
        self.twins, self.fleets, self.events, self.days = {}, Fleets(), {}, {}
        for sample in samples_of(messages):
            if (twin := self.twins.get(sample.pack)) is None:
                twin = self.twins[sample.pack] = PackTwin(config.profile_for(sample.pack))
            raised = self.fleets.join(twin.profile).step(twin, sample) if learn else twin.step(sample)
            self.events |= {event.id: event for event in raised}
            self.days |= {(day.pack, day.ts): day for day in twin.pop_days()}
        self.states = {pack: twin.state for pack, twin in self.twins.items()}
