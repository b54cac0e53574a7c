"""What the decoder remembers of a pack, in forms that the journal and the checkpoints can hold.

The decoder changes a memory only by a `Memo`, which is committed with the samples of the same messages. The
fleet applies the same memos, saves the result with the twin, and hands it to the next decoder.
"""

from collections.abc import Callable, Mapping

import msgspec
from msgspec.structs import replace

from twin import Sample

_MAX_PACKS = 200_000


class Upload(msgspec.Struct, frozen=True, omit_defaults=True):
    """A message's samples while they have only a timer's readings, which stand in their `ts`."""

    samples: tuple[Sample, ...]
    topic: str
    received_ts: float
    queued: bool = False
    sent_s: float | None = None  # the timer at sending, if the message states it
    counted: bool = False  # there is no timer: the readings are multiples of an interval


class Boot(msgspec.Struct, frozen=True, array_like=True):
    """One unbroken count of a timer. Each `_s` is a reading of that timer, except for `lag_s`."""

    sender: int  # a hash of the topic
    anchors: tuple[tuple[float, float], ...]  # for readings above the first number, when the timer read 0
    first_s: float  # of the oldest sample
    newest_s: float
    newest_digest: bytes  # of the newest sample
    timer_s: float  # the highest reading heard
    lag_s: float  # how late the last message seemed


class Memory(msgspec.Struct, frozen=True, omit_defaults=True):
    boots: tuple[Boot, ...] = ()  # the latest last
    # Digests of the latest uploads, joined. They are kept apart so that live samples cannot crowd lists out.
    seen_singles: bytes = b""
    seen_lists: bytes = b""
    waiting: tuple[Upload, ...] = ()  # acknowledged, and not yet dated
    clock_error_s: float | None = None  # how far a wrong clock is ahead
    tool: str | None = None  # what the pack is in, where payloads name it


class Memo(msgspec.Struct, frozen=True, omit_defaults=True, tag="memo"):
    """A pack's new `memory`, or one more `upload` that waits."""

    pack: str
    memory: Memory | None = None
    upload: Upload | None = None

    def applied_to(self, earlier: Memory | None) -> Memory:
        memory = self.memory or earlier or _BLANK
        return replace(memory, waiting=(*memory.waiting, self.upload)) if self.upload else memory


_BLANK = Memory()


class Memories:
    """Every pack's, shared by the sources of one decoder."""

    def __init__(self, recalled: Mapping[str, Memory], newest_ts_of: Callable[[str], float | None]) -> None:
        self.newest_ts_of = newest_ts_of  # of a pack's samples; its twin remembers that
        self.by_pack = dict(recalled)
        self._pack_in = {memory.tool: pack for pack, memory in recalled.items() if memory.tool is not None}

    def __getitem__(self, pack: str) -> Memory:
        return self.by_pack.get(pack, _BLANK)

    def apply(self, memo: Memo) -> Memo:
        """Returns the memo, for the caller to put among its inputs."""
        if memo.pack not in self.by_pack and len(self.by_pack) >= _MAX_PACKS:
            self._forget_one()
        self.by_pack[memo.pack] = memo.applied_to(self.by_pack.get(memo.pack))
        return memo

    def change(self, pack: str, **fields: object) -> Memo:
        return self.apply(Memo(pack, replace(self[pack], **fields)))

    def pack_in(self, tool: str) -> str | None:
        return self._pack_in.get(tool)

    def insert(self, pack: str, tool: str) -> list[Memo]:
        """Note that a pack is in a tool, and so in no other, and that the tool's last pack is out."""
        if (removed := self._pack_in.get(tool)) == pack:
            return []
        if (left := self[pack].tool) is not None:
            self._pack_in.pop(left, None)
        self._pack_in[tool] = pack
        memos = [] if removed is None else [self.change(removed, tool=None)]
        return [*memos, self.change(pack, tool=tool)]

    def _forget_one(self) -> None:
        oldest = next((pack for pack, memory in self.by_pack.items() if not memory.waiting), None)
        if oldest is not None and (tool := self.by_pack.pop(oldest).tool) is not None:
            self._pack_in.pop(tool, None)
