"""What the recorded services are sent, and what they show of it."""

import json
import time
from contextlib import suppress

import httpx

from tests.formats.recorders.scenes import SCENES
from tests.support.ordeal import CONFIG as PROFILES

CONFIG = f"[retention]\ntelemetry_days = 36500\n{PROFILES}"
WORN_PACK = "tracker-worn"


def worn_pack_samples():
    """Enough deep cycles for a state of health, which end shortly before now."""
    scene = SCENES["worn-full-at-rest"]
    rehearsal, _ = scene.samples(WORN_PACK, start_ts=0.0)
    samples, _ = scene.samples(WORN_PACK, start_ts=round(time.time()) - rehearsal[-1]["ts"] - 60)
    return samples[::6]


def assign(service, pack, profile):
    service.http.put(f"/api/v1/packs/{pack}/profile", json={"profile": profile}).raise_for_status()


def acknowledge_one_alert_and_silence_another(service):
    first, second, *_ = (
        alert["id"] for alert in service.items("alerts", status="open") if alert["rule"] != "trip_soon"
    )
    for path, body in (
        (f"{first}/acknowledge", {"note": "On the bench"}),
        (f"{second}/silence", {"until": "2099-01-01T00:00:00Z", "note": "Parked"}),
    ):
        service.http.post(f"/api/v1/alerts/{path}", json=body).raise_for_status()


def contents(service):
    packs = [row["pack"] for row in service.items("packs")]
    return {
        "states": {pack: service.get(f"packs/{pack}") for pack in packs},
        "telemetry": {pack: service.items(f"packs/{pack}/telemetry") for pack in packs},
        "events": service.items("events"),
        "alerts": service.items("alerts", status="open"),
    }


def feed_of(service):
    """Each event's position and id, from the stream's start up to a silence."""
    feed, fields = [], {}
    with (
        suppress(httpx.ReadTimeout),
        service.http.stream("GET", "/api/v1/stream?after=0", timeout=1.5) as stream,
    ):
        for line in stream.iter_lines():
            name, _, value = line.partition(": ")
            fields[name] = value
            if not line and "data" in fields:
                feed.append([fields["id"], json.loads(fields.pop("data"))["id"]])
    return feed
