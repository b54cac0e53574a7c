"""Runs a log's samples through one twin for each pack. Packs of one profile teach each other."""

from collections.abc import Iterator
from typing import NamedTuple

from services.errors import UserError
from services.fleet.learning.fleets import Fleets
from services.fleet.learning.policy import FleetLearning
from services.logs.log import Log
from services.logs.profiles import Profiles
from twin import Event, PackTwin, Sample


class Step(NamedTuple):
    sample: Sample
    twin: PackTwin
    events: list[Event]
    is_late: bool  # and so the twin has not seen it


def replay(log: Log, profiles: Profiles, fleets: Fleets, max_packs: int) -> Iterator[Step]:
    members: dict[str, tuple[PackTwin, FleetLearning]] = {}
    for sample, is_late in log.samples():
        if (member := members.get(sample.pack)) is None:
            if len(members) == max_packs:
                raise UserError(
                    f"{log.path} names more than {max_packs:,} packs; raise `packs` under [limits], "
                    "or give --column pack=none if that column holds something else"
                )
            twin = PackTwin(profiles.for_pack(sample))
            member = members[sample.pack] = twin, fleets.join(twin.profile)
        twin, learning = member
        yield Step(sample, twin, [] if is_late else learning.step(twin, sample), is_late)
