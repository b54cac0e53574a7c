"""Simulated five-cell packs at work, and a publisher fast enough not to be the limit."""

import json
import random
import socket
import time
from collections.abc import Iterable, Iterator
from itertools import islice

import mqtt5

from services.simulator.designs import DESIGNS, profiles_toml
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Charge, Discharge, Pulses, Rest

CONFIG = profiles_toml([DESIGNS["vacuum"]])
PERIOD_S = 10
_TRACES = 250  # simulating is slower than serving, so packs share this many traces
_IN_FLIGHT = 500

Message = tuple[str, bytes]


def pack_name(number: int) -> str:
    return f"vacuum-{number:05}"


def messages(packs: int, samples_per_pack: int, period_s: float = PERIOD_S) -> Iterator[Message]:
    """A sample from every pack in turn. None is parked: seven in ten discharge and the rest charge."""
    start_ts = round(time.time() - samples_per_pack * period_s)
    traces = [_trace(seed, start_ts, samples_per_pack, period_s) for seed in range(min(packs, _TRACES))]
    topics = [f"packs/{pack_name(number)}/telemetry" for number in range(packs)]
    return (
        (topic, traces[number % _TRACES][turn])
        for turn in range(samples_per_pack)
        for number, topic in enumerate(topics)
    )


def _trace(seed: int, start_ts: float, count: int, period_s: float) -> list[bytes]:
    rng = random.Random(seed)
    pulses = Pulses(rng.uniform(7, 10), 15, 60) if rng.random() < 0.3 else None
    cycle = [Discharge(rng.uniform(2, 6), pulses=pulses), Rest(60), Charge(), Rest(60)]
    usage = (cycle * 20)[0 if rng.random() < 0.7 else 2 :]
    soc = rng.uniform(0.15, 0.95)
    pack = SimulatedPack("vacuum", DESIGNS["vacuum"], seed=seed, soc=soc, usage=usage, start_ts=start_ts)
    samples = (pack.sample_at(start_ts + (turn + 1) * period_s) for turn in range(count))
    return [
        json.dumps({key: sample[key] for key in ("ts", "cells", "current", "temps")}).encode()
        for sample in samples
    ]


class Publisher:
    """QoS 1 over a bare socket. `send` returns once the broker has acknowledged every message."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._unread = b""
        self._socket.sendall(mqtt5.ConnectPacket("", clean_start=True).write())
        (welcome,) = self._read(1)
        self._window = min(welcome.receive_max, _IN_FLIGHT)

    def send(self, outgoing: Iterable[Message]) -> None:
        outgoing = iter(outgoing)
        while some := list(islice(outgoing, self._window)):
            packets = (
                mqtt5.PublishPacket(topic, payload, qos=mqtt5.QoS.AT_LEAST_ONCE, packet_id=number).write()
                for number, (topic, payload) in enumerate(some, start=1)
            )
            self._socket.sendall(b"".join(packets))
            assert all(reply.reason_code.value < 0x80 for reply in self._read(len(some)))

    def send_steadily(self, outgoing: Iterable[Message], per_second: int) -> None:
        outgoing, due = iter(outgoing), time.monotonic()
        while some := list(islice(outgoing, per_second // 100)):
            self.send(some)
            due += 0.01
            time.sleep(max(0, due - time.monotonic()))

    def _read(self, count: int) -> list:
        packets = []
        while len(packets) < count:
            try:
                packet, size = mqtt5.read(memoryview(self._unread))
            except IndexError:
                chunk = self._socket.recv(65536)
                assert chunk, "the broker hung up"
                self._unread += chunk
            else:
                packets.append(packet)
                self._unread = self._unread[size:]
        return packets
