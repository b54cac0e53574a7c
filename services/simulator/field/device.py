"""A product with a battery in it: its microcontroller samples the pack, and sends what it can."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from random import Random
from typing import Literal, NamedTuple

from services.simulator.field.clocks import Clock, Uptime, WallClock
from services.simulator.field.firmware import Firmware, Latch
from services.simulator.field.lies import Lie
from services.simulator.field.uplink import Uplink
from services.simulator.pack import JsonSample, SimulatedPack

Cause = Literal["cut", "switch_off", "removed", "sleep", "no_link"]


class Silence(NamedTuple):
    """When a device stopped sending, and why."""

    ts: float
    cause: Cause


@dataclass(frozen=True, slots=True)
class Message:
    ts: float  # when it is sent
    sender: str  # the name in the topic
    payload: JsonSample | list[JsonSample]
    samples: list[JsonSample]  # those in the payload, each with its true `ts`


class _Reading(NamedTuple):
    ts: float
    stamp: JsonSample
    values: JsonSample


class Device:
    """The same arguments and calls always give the same messages.

    It sends under `name`, by default its first pack's. Each sample names its pack in `pack_key`, if given.
    """

    def __init__(
        self,
        pack: SimulatedPack,
        firmware: Firmware | None = None,
        *,
        uplink: Uplink | None = None,
        clock: Clock | None = None,
        lies: Sequence[Lie] = (),
        name: str | None = None,
        pack_key: str | None = None,
    ) -> None:
        self.name = name or pack.name
        self.ts = self._start_ts = pack.ts
        self.silences: list[Silence] = []
        self._firmware, self._uplink = firmware or Firmware(), uplink or Uplink()
        self._clock, self._lies, self._pack_key = clock or WallClock(), lies, pack_key
        self._rng = Random(self.name)

        self._boot_ts: float | None = None  # `None` while it has no power
        self._due_ts = inf
        self._busy_ts = self.ts  # when current last flowed
        self._asleep, self._linked = False, True
        self._samples_since_boot = 0
        self._latch = Latch()
        self._previous: JsonSample | None = None
        self._buffer: list[_Reading] = []
        self._unconfirmed: list[Message] = []
        self._outbox: list[Message] = []
        self.pack: SimulatedPack | None = None
        self.insert(pack)

    def insert(self, pack: SimulatedPack) -> None:
        """Put in a battery, in place of any other. It has followed its own usage meanwhile."""
        if pack.ts > self.ts:
            raise ValueError(
                f"{pack.name} is {pack.ts - self.ts:g} s ahead of {self.name}: run {self.name} first"
            )
        self.remove()
        pack.run_until(self.ts)
        self.pack = pack
        self._follow(pack)

    def remove(self) -> None:
        if self._boot_ts is not None:
            self._power_down("removed")
        self.pack, self._latch = None, Latch()

    def messages(self, duration_s: float) -> Iterator[Message]:
        """Run on for `duration_s`, and give what is sent."""
        return self.messages_until(self.ts + duration_s)

    def samples(self, duration_s: float) -> list[JsonSample]:
        """Run on, and give the samples that arrive as if well delivered: once, in order, rightly dated."""
        arrived = {sample["ts"]: sample for sent in self.messages(duration_s) for sample in sent.samples}
        return [arrived[ts] for ts in sorted(arrived)]

    def messages_until(self, ts: float) -> Iterator[Message]:
        while (pack := self.pack) and self.ts < ts:
            known = len(pack.truth)
            pack.step(min(ts, self._due_ts))
            self.ts = pack.ts
            trips = [
                fact.protection for fact in pack.truth[known:] if fact.kind == "trip" and fact.protection
            ]
            self._follow(pack, trips)
            if self.ts >= self._due_ts:
                self._sample(pack)
                self._schedule()
            while self._outbox:
                yield self._outbox.pop(0)
        self.ts = max(self.ts, ts)

    def _follow(self, pack: SimulatedPack, trips: Sequence[str] = ()) -> None:
        """React to the pack's present instant: lose power, boot or wake."""
        firmware, unpowered = self._firmware, self._why_unpowered(pack)
        if self._boot_ts is None:
            if unpowered:
                return
            self._boot_ts = self._busy_ts = self.ts
            self._due_ts, self._samples_since_boot = self.ts + firmware.boot_s, 0
        self._latch.watch(pack.pins, trips or (pack.protector.tripped if pack.protector else ()))
        if unpowered:
            if firmware.last_gasp and self._samples_since_boot:
                self._sample(pack)
            self._power_down(unpowered)
        elif pack.pins.current_a:
            self._busy_ts = self.ts
            if self._asleep:
                self._asleep, self._due_ts = False, self.ts + firmware.boot_s

    def _why_unpowered(self, pack: SimulatedPack) -> Cause | None:
        supply = self._firmware.supply
        if supply == "own" or pack.pins.charger:
            return None
        if pack.last_cut_ts == pack.ts:
            return "cut"
        return "switch_off" if supply == "switch" and not pack.pins.load else None

    def _power_down(self, cause: Cause) -> None:
        self.silences.append(Silence(self.ts, cause))
        self._boot_ts, self._due_ts, self._asleep = None, inf, False
        self._unconfirmed = []
        if not self._firmware.remembers:
            self._latch = Latch()
        if self._uplink.buffer != "flash":
            self._buffer = []

    def _schedule(self) -> None:
        firmware = self._firmware
        if not self._asleep and self.ts - self._busy_ts > firmware.sleeps_after_s:
            self._asleep = True
            self.silences.append(Silence(self.ts, "sleep"))
        self._due_ts = self.ts + (firmware.heartbeat_s if self._asleep else firmware.period_s)

    def _sample(self, pack: SimulatedPack) -> None:
        assert self._boot_ts is not None
        elapsed_s, uptime_s = self.ts - self._start_ts, self.ts - self._boot_ts
        reading = _Reading(self.ts, self._clock.stamp(self.ts, elapsed_s, uptime_s), self._read(pack))

        was_linked, self._linked = self._linked, self._uplink.is_up(elapsed_s, pack.pins.charger)
        if self._linked:
            self._send(reading, uptime_s)
            return
        if was_linked:
            self.silences.append(Silence(self.ts, "no_link"))
        if self._uplink.buffer != "none":
            self._buffer.append(reading)

    def _read(self, pack: SimulatedPack) -> JsonSample:
        values = pack.sample_at(self.ts)
        del values["ts"]
        values |= self._latch.report(self._firmware, values)
        self._latch = Latch()
        self._latch.watch(pack.pins, ())
        for lie in self._lies:
            if self.ts - self._start_ts in lie.during and self._samples_since_boot < lie.after_boot:
                values |= lie.tell(values, self._previous or values)
        if self._pack_key:
            values[self._pack_key] = pack.name
        self._previous = values
        self._samples_since_boot += 1
        return values

    def _send(self, live: _Reading, uptime_s: float) -> None:
        sent = [self._message(part, uptime_s) for part in self._uplink.upload(self._buffer, live, self._rng)]
        self._outbox += [replace(message, ts=self.ts) for message in self._unconfirmed] + sent
        self._unconfirmed = [message for message in sent if self._rng.random() < self._uplink.resent_share]
        self._buffer = []

    def _message(self, readings: list[_Reading], uptime_s: float) -> Message:
        stamped = [reading.stamp | reading.values for reading in readings]
        payload: JsonSample | list[JsonSample] = stamped[0] if len(stamped) == 1 else stamped
        if isinstance(self._clock, Uptime):
            payload = {"uptime_s": round(uptime_s, 3), "samples": stamped}
        samples = [{"ts": round(reading.ts, 6)} | reading.values for reading in readings]
        return Message(self.ts, self.name, payload, samples)
