"""Reads a source through its mapping."""

import math
import re
from collections import OrderedDict
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

from services.intake import batches
from services.intake.clocks.bursts import Bursts
from services.intake.clocks.dating import Dater
from services.intake.inputs import Input, Message
from services.intake.limits import MAX_GATEWAY_MESSAGE_BYTES, MAX_GATEWAYS_PER_SOURCE, Rejected
from services.intake.mapping.device import Device, Setup, Which
from services.intake.mapping.fields import FieldReader, Reading, parse_document, read_fields
from services.intake.mapping.rounds import Update
from services.intake.mapping.settings import PROFILE_ROLES
from services.intake.reader import Route
from services.intake.sources import Sender, SourceSettings
from services.intake.tally import Tally
from services.intake.topics import compile_pattern
from twin import Profile

_EVICT_AFTER_S = 3600.0


class _Leaf(NamedTuple):
    """What a topic below the source's own carries. Every gateway of the source shares it."""

    readers: list[FieldReader]
    which: Which
    rank: tuple[int, int] | None
    whole: bool
    takes_batches: bool  # its JSON has the cells


class MappedReader:
    def __init__(
        self, source: SourceSettings, bursts: Bursts, profile_for: Callable[[str], Profile | None]
    ) -> None:
        self.tally = Tally(source.format, source.topic)
        self._source, self._mapping = source, source.mapping()
        dater, packs_move = (
            Dater(bursts, self.tally, source.zone, source.interval_s),
            source.names_packs_in_payloads,
        )
        self._setup = Setup(self._mapping, source.invert_current, profile_for, self.tally, dater, packs_move)
        self._base = re.compile(compile_pattern(source.topic).pattern + "(?:/(?P<leaf>.{1,256}))?")
        self._patterns = [(compile_pattern(t), field) for field in self._mapping.fields for t in field.topic]
        self._leaf_at = lru_cache(maxsize=4096)(self._make_leaf)
        self._devices: OrderedDict[str, Device] = OrderedDict()  # the longest silent first
        self._waiting: dict[str, Device] = {}

    def route_for(self, topic: str) -> Route | None:
        if (match := self._base.fullmatch(topic)) and (leaf := self._leaf_at(match["leaf"] or "")):
            return Route(self._read, (self._source.sender(match), leaf), self.tally)
        return None

    def flush(self, now_ts: float, inputs: list[Input]) -> None:
        for device in self._waiting.values():
            device.settle(now_ts, inputs)
        self._waiting = {tool: device for tool, device in self._waiting.items() if device.waiting}

    def _make_leaf(self, topic: str) -> _Leaf | None:
        found = [
            (m.groupdict(), field) for pattern, field in self._patterns if (m := pattern.fullmatch(topic))
        ]
        if not found:
            return None
        readers = [FieldReader(field, parts.get("n"), self._mapping.max_age_s) for parts, field in found]
        parts = found[0][0]
        bank = int(parts["bank"]) if "bank" in parts else None
        rank = next(((r.field.order, r.n or 0) for r in readers if r.field.order is not None), None)
        unnumbered = {reader.field.role for reader in readers if reader.n is None}
        mapped = {field.role for field in self._mapping.fields}
        whole = mapped & {"cell", "current"} <= unnumbered
        takes_batches = "n" not in parts and any(r.field.role == "cell" and r.field.path for r in readers)
        return _Leaf(readers, parts.get("prefix", bank), rank, whole, takes_batches)

    def _read(self, place: tuple[Sender, _Leaf], message: Message, inputs: list[Input]) -> None:
        sender, leaf = place
        if not leaf.takes_batches:
            _check_size(message)
        document = parse_document(leaf.readers, message.payload)
        found = read_fields(leaf.readers, message.payload, document)
        if leaf.takes_batches and (batch := self._batch_in(document, found)):
            if not message.retained:
                self._read_batch(sender, leaf, batch, message, inputs)
            return
        _check_size(message)
        if found := found + self._name_in(document, None, found):
            self._waiting[sender.tool] = device = self._device(sender, message.received_ts)
            update = Update(message.topic, message.received_ts, found, leaf.rank, leaf.whole, message.queued)
            device.receive(leaf.which, update, message.retained, inputs)
        if leaf.whole and message.payload and not (found and (device.has_cells or device.is_unnamed)):
            raise Rejected("no cell voltages where the format has them")

    def _batch_in(self, document: object, found: list[Reading]) -> batches.Batch | None:
        """A list or an envelope is a batch unless the fields' paths lead to cells in it as it is."""
        is_list_of_others = isinstance(document, list) and not any(
            isinstance(d, dict | list) for d in document
        )
        if _has_cells(found) or is_list_of_others:
            return None
        return batches.batch_in(document, self._mapping.samples_from)

    def _read_batch(
        self, sender: Sender, leaf: _Leaf, batch: batches.Batch, message: Message, inputs: list[Input]
    ) -> None:
        doubt = partial(self.tally.doubt, message.topic, message.received_ts)
        around = read_fields(leaf.readers, None, batch.envelope)
        shared = [each for each in around if each.role == "pack" or each.role in PROFILE_ROLES]
        items: list[list[Reading] | Rejected] = []
        for document in batch.documents:
            try:
                found = shared + read_fields(leaf.readers, None, document)
            except Rejected as error:
                items.append(error)
            else:
                items.append(
                    found + self._name_in(document, batch.envelope, found) + _uptime_in(document, found)
                )
        timer = {each.role: each.value for each in around + _uptime_in(batch.envelope, around)}
        device = self._device(sender, message.received_ts)
        device.receive_batch(leaf.which, items, batches.uptime_in(timer, doubt), message, inputs)

    def _name_in(self, document: object, envelope: object, found: list[Reading]) -> list[Reading]:
        """A document with cells and no name is of an unknown pack, not of the last one."""
        if self._source.pack_from is None or document is None:
            return []
        name = self._source.name_in(document, envelope)
        has_every_cell = sum(reading.role == "cell" for reading in found) > 1
        return [Reading("pack", 0, name, math.inf)] if name is not None or has_every_cell else []

    def _device(self, sender: Sender, now_ts: float) -> Device:
        devices, tool = self._devices, sender.tool
        if tool in devices:
            devices.move_to_end(tool)
            return devices[tool]
        if len(devices) >= MAX_GATEWAYS_PER_SOURCE:
            if now_ts - next(iter(devices.values())).heard_ts < _EVICT_AFTER_S:
                raise Rejected(f"more than {MAX_GATEWAYS_PER_SOURCE:,} gateways on one source")
            devices.popitem(last=False)
        devices[tool] = Device(sender, self._setup)
        return devices[tool]


def _check_size(message: Message) -> None:
    if len(message.payload) > MAX_GATEWAY_MESSAGE_BYTES:
        raise Rejected(f"the message is larger than {MAX_GATEWAY_MESSAGE_BYTES // 2**10} KiB")


def _has_cells(found: list[Reading]) -> bool:
    return any(reading.role == "cell" for reading in found)


def _uptime_in(document: object, found: list[Reading]) -> list[Reading]:
    """In a batch, the timer needs no field if it has its usual name."""
    if any(reading.role == batches.UPTIME for reading in found):
        return []
    return [Reading(batches.UPTIME, 0, batches.at_path(document, batches.UPTIME), 0)]
