"""A simulated fleet published through troubles, and the proof that nothing was lost."""

import asyncio
import json
import random
import sqlite3
import time
from contextlib import closing
from functools import cached_property

import aiomqtt

from services.config import Config
from services.simulator.designs import profiles, profiles_toml
from services.simulator.fleet import Fleet
from tests.support.learning import Undisturbed
from tests.support.servers import eventually
from twin.timestamps import from_iso, to_micros

CONFIG = profiles_toml()
_IN_FLIGHT = 15


class Ordeal:
    def __init__(self, packs, samples_per_pack, period_s=10):
        duration_s = samples_per_pack * period_s
        fleet = Fleet(round(time.time()) - duration_s, packs, period_s=period_s, backlog=False)
        self.messages = self._outbox = list(fleet.live(duration_s))
        self.sent = 0  # and acknowledged by the broker

    def delay_some(self, seed=0):
        """Each pack keeps one run back: it comes after later samples, in two chunks, the newer first."""
        rng, by_pack = random.Random(seed), {}
        for place, (pack, _) in enumerate(self.messages):
            by_pack.setdefault(pack, []).append(place)
        sent_at = list(range(len(self.messages)))
        for places in by_pack.values():
            start, middle, end, newer_at, older_at = sorted(rng.sample(range(len(places)), 5))
            for chunk, at in ((places[middle:end], newer_at), (places[start:middle], older_at)):
                for place in chunk:
                    sent_at[place] = places[at] + 0.5
        self._outbox = [
            self.messages[place] for place in sorted(range(len(sent_at)), key=sent_at.__getitem__)
        ]

    async def publish(self, port, per_second=None, until_share=1.0):
        """Carry on from the last call. A broker that is down is waited for."""
        end = round(len(self.messages) * until_share)
        while self.sent < end:
            try:
                async with aiomqtt.Client("127.0.0.1", port, timeout=3) as client:
                    client.pending_calls_threshold = _IN_FLIGHT + 1
                    while self.sent < end:
                        some = self._outbox[self.sent : min(self.sent + _IN_FLIGHT, end)]
                        await asyncio.gather(
                            asyncio.sleep(len(some) / per_second if per_second else 0),
                            *(
                                client.publish(f"packs/{pack}/telemetry", json.dumps(body), 1)
                                for pack, body in some
                            ),
                        )
                        self.sent += len(some)
            except aiomqtt.MqttError:
                await asyncio.sleep(0.1)

    @cached_property
    def _run(self):
        return Undisturbed(self.messages, Config(profiles=profiles()))

    @cached_property
    def undisturbed(self):
        """The events by id and the final states by pack, as JSON, of twins that nothing interrupted."""
        run = self._run
        events = {event_id: json.loads(event.to_json()) for event_id, event in run.events.items()}
        return events, {pack: state.model_dump(mode="json") for pack, state in run.states.items()}

    async def assert_every_sample_is_stored(self, service, timeout_s=120):
        wanted = {}
        for pack, body in self.messages:
            wanted.setdefault(pack, []).append((to_micros(body["ts"]), body["cells"]))
        for pack, samples in wanted.items():

            def stored(pack=pack):
                points = service.items(f"packs/{pack}/telemetry")
                return [(to_micros(from_iso(point["ts"])), point["cells"]) for point in points]

            await eventually(lambda: _has_settled(service) and len(stored()) >= len(samples), timeout_s)  # noqa: B023
            assert stored() == samples

    async def stored_events(self, service, timeout_s=120):
        """Once every rebuild has ended, and the history has what it found."""
        await eventually(lambda: _has_settled(service), timeout_s)
        last = {"ts": time.time(), "cells": [3.7]}
        await service.send(marker := f"marker-{last['ts']}", [last])
        await eventually(lambda: service.items(f"packs/{marker}/telemetry"), timeout_s)
        return [event for event in service.items("events") if not event["pack"].startswith("marker-")]

    async def assert_nothing_is_lost(self, service, timeout_s=120):
        await self.assert_every_sample_is_stored(service, timeout_s)
        events, states = self.undisturbed
        assert any(event["kind"] == "trip" for event in events.values()), "an ordeal should include trips"
        stored = await self.stored_events(service, timeout_s)
        assert len(stored) == len(events)
        assert _unnamed({event["id"]: event for event in stored}) == _unnamed(events)
        assert _unnamed({pack: service.get(f"packs/{pack}") for pack in states}) == _unnamed(states)
        days = {
            (pack, from_iso(day["ts"])): day for pack in states for day in service.items(f"packs/{pack}/life")
        }
        assert {key: (day["charged_ah"], day["discharged_ah"]) for key, day in days.items()} == {
            key: (day.charged_ah, day.discharged_ah) for key, day in self._run.days.items()
        }
        self.assert_none_is_fed_twice(service)

    def assert_none_is_fed_twice(self, service):
        """The history would hide a repeated event, but streams and notifications would not."""
        with closing(sqlite3.connect(service.data_dir / "journal.db")) as journal:
            fed = [json.loads(body)["id"] for (body,) in journal.execute("SELECT body FROM events")]
        assert len(fed) == len(set(fed))


def _unnamed(events_or_states):
    """An alert that a rebuild has redated keeps the id under which it was sent."""
    return {
        key: value | {"alert_id": None, "alerts": [alert | {"id": None} for alert in value.get("alerts", ())]}
        for key, value in events_or_states.items()
    }


def _has_settled(service):
    rebuilds = service.get("rebuilds", limit=1)["totals"]
    return rebuilds["waiting"] == rebuilds["running"] == service.metric("packtwin_backlog_samples") == 0


async def kill_repeatedly(service, kills, seed=0):
    """`kill -9` at random moments, most of them while it works through what queued up meanwhile."""
    rng = random.Random(seed)
    for _ in range(kills):
        await asyncio.sleep(rng.expovariate(1 / 0.3))
        service.kill()
        await asyncio.to_thread(service.start)
