"""What the packs of one fleet wait for. It changes only with the journal's inputs, and has no I/O."""

import time
from dataclasses import dataclass

from services.fleet.rebuild.records import Backlog, LateSpan

_NOTHING = Backlog()


@dataclass(slots=True)
class Arrivals:
    """Of a pack's late samples, in monotonic seconds."""

    first_at: float
    last_at: float


class RebuildQueue:
    def __init__(self) -> None:
        self.backlogs: dict[str, Backlog] = {}
        # These packs, in the order of their waiting:
        self.requested: dict[str, None] = {}
        self.late: dict[str, Arrivals] = {}
        self.troubled: dict[str, None] = {}  # a rebuild has failed, or has left samples out

    def __getitem__(self, pack: str) -> Backlog:
        return self.backlogs.get(pack, _NOTHING)

    def __setitem__(self, pack: str, backlog: Backlog) -> None:
        self.backlogs[pack] = backlog
        if backlog == _NOTHING:
            del self.backlogs[pack]
        _list(self.requested, pack, backlog.request is not None)
        _list(self.troubled, pack, bool(backlog.left_out or (backlog.latest and backlog.latest.has_failed)))
        self.late.pop(pack, None)
        if backlog.late:
            self.late[pack] = Arrivals(now := time.monotonic(), now)

    def note_late(self, pack: str, span: LateSpan) -> None:
        self.backlogs[pack], now = self[pack].with_late(span), time.monotonic()
        self.late.setdefault(pack, Arrivals(now, now)).last_at = now


def _list(packs: dict[str, None], pack: str, belongs: bool) -> None:
    packs.pop(pack, None)
    if belongs:
        packs[pack] = None
