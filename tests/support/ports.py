"""The service's ports in memory, and alert events to put through them."""

import asyncio
import time
from collections import defaultdict

from services.fleet.learning.fleets import Fleets
from services.ports import Backend, Rebuild, Unavailable
from twin import Event, Kind, PackTwin


class MemoryFeed:
    def __init__(self):
        self.events, self._grown = [], asyncio.Event()

    def add(self, *events):
        self.events += events
        self._grown.set()

    async def head(self):
        return len(self.events)

    async def read(self, after, limit):
        await asyncio.sleep(0)
        while len(self.events) <= after:
            self._grown.clear()
            await self._grown.wait()
        return list(enumerate(self.events[after : after + limit], start=after + 1))


class MemoryRegistry:
    """Set `down` to make every call fail."""

    def __init__(self):
        self.spaces, self.down = defaultdict(dict), False

    def _space(self, name):
        if self.down:
            raise Unavailable("the registry is down")
        return self.spaces[name]

    async def get(self, space, key):
        return self._space(space).get(key)

    async def items(self, space):
        return dict(self._space(space))

    async def update(self, space, changes):
        values = self._space(space)
        for key, value in changes.items():
            if value is None:
                values.pop(key, None)
            else:
                values[key] = value


class MemoryFleet:
    """Real twins, stepped by the test. Their events go to the feed."""

    def __init__(self, feed, profiles):
        self.feed, self.profiles = feed, profiles
        self.twins, self.reports, self.faults, self.learning = {}, [], {}, Fleets()
        self.rebuilt = {}  # the test moves these on

    def step(self, sample, profile=None):
        if sample.pack not in self.twins:
            self.twins[sample.pack] = PackTwin(self.profiles.get(profile))
        twin = self.twins[sample.pack]
        events = self.learning.join(twin.profile).step(twin, sample)
        self.feed.add(*events)
        return events

    async def state(self, pack):
        return self.twins[pack].state if pack in self.twins else None

    async def summaries(self):
        return [twin.summary for twin in self.twins.values()]

    async def forecast_scores(self):
        return []

    async def learnt(self, profile):
        return self.learning.report(profile)

    async def source_reports(self):
        return self.reports

    async def assign(self, pack, profile):
        if pack in self.twins:
            self.twins[pack] = PackTwin.restore(self.profiles.get(profile), self.twins[pack].save())

    async def rebuild(self, pack, start):
        if pack in self.twins:
            profile = self.twins[pack].profile.name
            self.rebuilt[pack] = Rebuild(
                pack=pack, profile=profile, reason="request", state="waiting", start=start
            )
        return self.rebuilt.get(pack)

    async def rebuild_profile(self, profile, start):
        packs = [pack for pack, twin in self.twins.items() if twin.profile.name == profile]
        return len([await self.rebuild(pack, start) for pack in packs])

    async def rebuilds(self, pack=None):
        return [rebuild for name, rebuild in self.rebuilt.items() if pack in (None, name)]

    def problems(self):
        return self.faults


def memory_backend(history=None, profiles=None):
    feed, profiles = MemoryFeed(), profiles or {}
    fleet = MemoryFleet(feed, profiles)
    return Backend(fleet, feed, MemoryRegistry(), history, profiles, "mqtt://127.0.0.1:1883")


def firing(pack="vac-1", rule="imbalance", ts=None, message="Cells are 120 mV apart", **details):
    details = {"severity": "warning"} | details
    event = Event.create(pack, ts or time.time(), Kind.ALERT, message, rule=rule, state="firing", **details)
    return event.model_copy(update={"alert_id": event.id})


def resolving(fired, ts=None):
    same = fired.model_dump(include={"profile", "rule", "severity", "protection", "cell", "alert_id"})
    return Event.create(fired.pack, ts or time.time(), Kind.ALERT, "It is over", state="resolved", **same)
