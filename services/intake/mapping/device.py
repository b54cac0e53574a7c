"""One gateway, and the batteries behind it: most have one, some have several banks or BMSs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import msgspec

from services.intake.batches import Doubt
from services.intake.clocks.dating import Dater, Draft
from services.intake.clocks.stamps import Arrivals
from services.intake.inputs import Declaration, Input, Message, Offline
from services.intake.limits import MAX_BATTERIES_PER_GATEWAY, Rejected
from services.intake.mapping.battery import Battery
from services.intake.mapping.declarations import profile_keys
from services.intake.mapping.fields import Reading
from services.intake.mapping.rounds import Round, Rounds, Update
from services.intake.mapping.settings import PROFILE_ROLES, Mapping
from services.intake.sources import Sender, named
from services.intake.tally import Tally
from twin import Profile

# Which battery a topic is about: a bank's number, or its entities' prefix. `None` is all of them.
Which = int | str | None

_PROFILE_ROLES = frozenset(PROFILE_ROLES)
_REPEAT_WITHIN_S = 0.1
_PRESENT_FOR_S = 120.0  # another bank or BMS counts for this long after it was last heard


class _Line(msgspec.Struct):
    """All that is known of one battery."""

    pack: str  # empty while a tool has not named its pack
    rounds: Rounds
    battery: Battery
    stated: dict[str, object]  # the gateway's settings, by role
    arrivals: Arrivals = msgspec.field(default_factory=Arrivals)
    heard_ts: float = 0.0  # of a message for this battery alone
    restated: bool = True
    declared: dict[str, Any] = {}
    last: Draft | None = None
    last_ts: float = 0.0  # when `last` arrived
    offline: bool = False


class Setup(NamedTuple):
    """What the gateways of one source share."""

    mapping: Mapping
    invert_current: bool
    profile_for: Callable[[str], Profile | None]
    tally: Tally
    dater: Dater
    packs_move: bool  # payloads name them, so a gateway is a tool that they are put in


class Device:
    __slots__ = ("_lines", "_name", "_pack", "_sender", "_setup", "heard_ts")

    def __init__(self, sender: Sender, setup: Setup) -> None:
        self.heard_ts = 0.0
        self._sender, self._setup = sender, setup
        inserted = setup.dater.bursts.memories.pack_in(sender.tool) if setup.packs_move else None
        self._pack = inserted or sender.pack
        self._name: object = inserted  # as the payloads last gave it
        self._lines: dict[int | str, _Line] = {}
        self._line("")

    @property
    def waiting(self) -> bool:
        return any(line.rounds.waiting for line in self._lines.values())

    @property
    def has_cells(self) -> bool:
        return any(line.battery.cells for line in self._lines.values())

    @property
    def is_unnamed(self) -> bool:
        return not self._pack

    def receive(self, which: Which, update: Update, retained: bool, inputs: list[Input]) -> None:
        self.settle(update.received_ts, inputs)
        self.heard_ts = update.received_ts
        if which is None:
            lines = list(self._lines.values())
        else:
            lines = [self._line(which)]
            lines[0].heard_ts = update.received_ts
        if any(reading.role == "online" and reading.value is False for reading in update.readings):
            for line in lines:
                self._assemble(line, line.rounds.end(), inputs)
                line.battery.expire()
            self._go_offline(lines, update.received_ts, inputs)
            return
        for line in lines:
            measured = []
            for reading in update.readings:
                if reading.role in _PROFILE_ROLES:
                    self._state(line, reading.role, reading.value)
                elif retained and reading.role == "pack":
                    self._name = reading.value if self._name is None else self._name
                elif retained:
                    line.battery.recall(reading, update.received_ts)
                elif reading.role != "online":
                    measured.append(reading)
            if measured:
                self._assemble(line, line.rounds.add(update._replace(readings=measured)), inputs)

    def receive_batch(
        self,
        which: Which,
        items: list[list[Reading] | Rejected],
        sent_s: float | None,
        message: Message,
        inputs: list[Input],
    ) -> None:
        """Each item is a whole sample. They may be of any age, so they share nothing with live ones."""
        self.settle(message.received_ts, inputs)
        line, tally = self._line(which or ""), self._setup.tally
        self._assemble(line, line.rounds.end(), inputs)
        self.heard_ts = line.heard_ts = message.received_ts
        by_pack: dict[str, list[Draft]] = {}
        for position, readings in enumerate(items, 1):
            doubts: list[str] = []
            try:
                if isinstance(readings, Rejected):
                    raise readings
                if draft := self._draft_alone(line, readings, message, doubts, inputs):
                    by_pack.setdefault(line.pack, []).append(draft)
            except Rejected as error:
                tally.reject(message.topic, message.received_ts, f"sample {position}: {error}")
            for reason in doubts:
                tally.doubt(message.topic, message.received_ts, f"sample {position}: {reason}")
        self._setup.dater.date_each(by_pack, sent_s, message, inputs)

    def _draft_alone(
        self, line: _Line, readings: list[Reading], message: Message, doubts: list[str], inputs: list[Input]
    ) -> Draft | None:
        for reading in readings:
            if reading.role in _PROFILE_ROLES:
                self._state(line, reading.role, reading.value)
        self._follow_name(readings, doubts.append, inputs)
        battery, keys = self._battery(line.pack), self._profile_keys(line)
        battery.stated_cells = keys.get("cells", 0)
        battery.take([Update(message.topic, message.received_ts, readings, None, True)])
        if battery.stale:
            return None
        if (draft := battery.draft(line.pack, doubts.append, own_current=True)) is None:
            raise Rejected("no cell voltages where the format has them")
        self._declare(line, keys, inputs)
        line.offline = False
        return draft

    def settle(self, now_ts: float, inputs: list[Input]) -> None:
        for line in self._lines.values():
            if ended := line.rounds.settle(now_ts):
                self._assemble(line, ended, inputs)

    def _line(self, which: int | str) -> _Line:
        which = which or ""  # bank 0 is the pack itself
        if (line := self._lines.get(which)) is None:
            if len(self._lines) >= MAX_BATTERIES_PER_GATEWAY:
                raise Rejected(f"more than {MAX_BATTERIES_PER_GATEWAY} banks or prefixes on one gateway")
            pack = self._pack_at(which)
            line = self._lines[which] = _Line(
                pack, Rounds(self._setup.mapping.settle_s), self._battery(pack), {}
            )
            if isinstance(which, int):
                for role, value in self._lines[""].stated.items():
                    self._state(line, role, value)
        return line

    def _pack_at(self, which: int | str) -> str:
        return f"{self._pack}-bank{which}" if isinstance(which, int) else self._pack

    def _battery(self, pack: str) -> Battery:
        profile = self._setup.profile_for(pack)
        expected_cells = (profile.cells or 0) if profile else 0
        return Battery(self._setup.mapping, expected_cells, invert_current=self._setup.invert_current)

    def _follow_name(self, readings: list[Reading], doubt: Doubt, inputs: list[Input]) -> None:
        """Nothing that was read of one pack may pass to the next. Raises `Rejected` if none is named."""
        if not self._setup.packs_move:
            return
        self._name = next((each.value for each in reversed(readings) if each.role == "pack"), self._name)
        pack = named(self._name, self._sender, doubt)
        inputs += self._setup.dater.bursts.memories.insert(pack, self._sender.tool)
        if pack != self._pack:
            self._pack = pack
            for which, line in self._lines.items():
                line.pack = self._pack_at(which)
                line.battery, line.declared, line.restated = self._battery(line.pack), {}, True
                line.last, line.offline = None, False

    def _state(self, line: _Line, role: str, value: object) -> None:
        if value is not None and line.stated.get(role) != value:  # a limit outlasts a silent BMS's `nan`
            line.stated[role], line.restated = value, True

    def _profile_keys(self, line: _Line) -> dict[str, Any]:
        """Settings are judged only with a sample: one at a time, each would be a new design to the twin."""
        return profile_keys(line.stated) if line.restated else line.declared

    def _declare(self, line: _Line, keys: dict[str, Any], inputs: list[Input]) -> None:
        if keys and keys != line.declared:
            inputs.append(Declaration(line.pack, keys))
        line.declared, line.restated = keys or line.declared, False

    def _assemble(self, line: _Line, rounds: list[Round], inputs: list[Input]) -> None:
        tally = self._setup.tally
        for updates in rounds:
            last = Message(updates[-1].topic, b"", updates[-1].received_ts, queued=updates[-1].queued)
            doubt = partial(tally.doubt, last.topic, last.received_ts)
            try:
                self._follow_name([each for update in updates for each in update.readings], doubt, inputs)
            except Rejected as error:
                tally.reject(last.topic, last.received_ts, str(error))
                continue
            wanted = line.battery.take(updates)
            if line.battery.stale:
                self._go_offline([line], last.received_ts, inputs)
            elif wanted:
                self._add_sample(line, last, doubt, inputs)

    def _add_sample(self, line: _Line, last: Message, doubt: Doubt, inputs: list[Input]) -> None:
        keys, now_ts, dater = self._profile_keys(line), last.received_ts, self._setup.dater
        line.battery.stated_cells = keys.get("cells", 0)
        draft = line.battery.draft(line.pack, doubt, own_current=not self._shares_shunt(line, now_ts))
        if draft is None or self._is_repeat(line, draft, now_ts):
            return
        if self._has_rival(line, now_ts):
            self._setup.tally.reject(
                last.topic, now_ts, "a second BMS; give each a source with its own `prefix`"
            )
            return
        self._declare(line, keys, inputs)
        line.last, line.last_ts, line.offline = draft, now_ts, False
        dater.date_one(line.pack, draft, line.arrivals, last, inputs)

    def _is_repeat(self, line: _Line, draft: Draft, received_ts: float) -> bool:
        """With no stamps, a duplicate shows only as the same readings sooner than any gateway polls."""
        if line.last is None or line.offline or abs(received_ts - line.last_ts) > _REPEAT_WITHIN_S:
            return False
        return draft.stamp is None and draft == line.last

    def _shares_shunt(self, line: _Line, now_ts: float) -> bool:
        """Parallel banks have one shunt, and nothing says how they share its current."""
        return any(
            other.pack != line.pack and now_ts - other.heard_ts < _PRESENT_FOR_S
            for other in self._lines.values()
        )

    def _has_rival(self, line: _Line, now_ts: float) -> bool:
        """Whether a BMS with another prefix is feeding the same pack."""
        return any(
            other is not line and other.pack == line.pack and other.last and not other.offline
            for other in self._lines.values()
            if now_ts - other.last_ts < _PRESENT_FOR_S
        )

    def _go_offline(self, lines: list[_Line], ts: float, inputs: list[Input]) -> None:
        bursts = self._setup.dater.bursts
        if self._setup.packs_move and bursts.memories.pack_in(self._sender.tool) != self._pack:
            return  # the tool is empty, or its pack has since reported from another
        leaving = [line for line in lines if not line.offline]
        for line in leaving:
            line.offline = True
        packs = dict.fromkeys(line.pack for line in leaving if not self._has_rival(line, ts))
        for pack in packs:
            bursts.settle(pack, inputs)
            inputs.append(Offline(pack, ts))
