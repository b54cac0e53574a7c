"""Records saved twins, each with what it showed then, its pack's next samples, and its events on them."""

import base64

import msgspec

from tests.formats.recorders.scenes import SCENES
from tests.formats.recordings import write_json
from twin import PackTwin, Profile, Sample

FILE = "twins.json.gz"


async def record(target, _scratch):
    write_json(target / FILE, {name: _record(name, scene) for name, scene in SCENES.items()})


def _record(name, scene):
    before, after = ([body | {"pack": name} for body in bodies] for bodies in scene.samples(name))
    profile = scene.profile_table()
    twin = PackTwin(profile and Profile(**profile))
    for body in before:
        twin.step(msgspec.convert(body, Sample))
    recorded = {
        "profile": profile,
        "saved": base64.b64encode(twin.save()).decode(),
        "state": twin.state.model_dump(mode="json"),
        "forecast_scores": [score.model_dump() for score in twin.forecast_scores],
        "next_samples": after,
        "next_events": [],
        "next_states": {},  # by the number of samples taken
    }
    for count, body in enumerate(after, start=1):
        events = twin.step(msgspec.convert(body, Sample))
        recorded["next_events"] += [event.model_dump(mode="json", exclude_none=True) for event in events]
        if count in (1, 10, len(after)):
            recorded["next_states"][count] = twin.state.model_dump(mode="json")
    return recorded
