"""At 2,000 samples a second from 5,000 packs: from publishing to the SSE event, and a pack's state.

An open dashboard is imitated too: the fleet's counts and first page are fetched every two seconds.
"""

import json
import multiprocessing
import random
import threading
import time
from statistics import median, quantiles

import httpx

from benchmarks.service import workload
from benchmarks.service.rig import rig, wait_until
from benchmarks.service.workload import Publisher

PACKS, PER_SECOND, DURATION_S = 5000, 2000, 60
PROBE_PERIOD_S = 0.05


def background_load(port: int) -> None:
    Publisher(port).send_steadily(
        workload.messages(PACKS, (DURATION_S + 15) * PER_SECOND // PACKS), PER_SECOND
    )


def watch_dashboard(url: str, stop: threading.Event) -> None:
    with httpx.Client(base_url=f"{url}/api/v1", trust_env=False) as http:
        while not stop.wait(2):
            http.get("/fleet").raise_for_status()
            http.get("/packs?sort=attention").raise_for_status()


def main() -> None:
    to_event_ms, state_ms, rng, stop = [], [], random.Random(0), threading.Event()
    with rig() as bench, bench.service as service:
        load = multiprocessing.Process(target=background_load, args=[bench.broker.port], daemon=True)
        load.start()
        wait_until(lambda: service.get(f"packs/{workload.pack_name(PACKS - 1)}"))
        dashboard = threading.Thread(target=watch_dashboard, args=[service.url, stop], daemon=True)
        dashboard.start()

        with service.http.stream("GET", "/api/v1/stream?pack=probe&kind=online") as stream:
            events = (line for line in stream.iter_lines() if line.startswith("data:"))
            # Each probe follows an hour's gap in its pack's own time, so each causes one `online` event.
            probe_ts = time.time() - 365 * 86_400
            probe = lambda: ("packs/probe/telemetry", json.dumps({"ts": probe_ts, "cells": [3.7]}).encode())  # noqa: E731
            bench.publisher.send([probe()])
            began, taken_before = time.monotonic(), service.metric("packtwin_samples_total")
            while time.monotonic() < began + DURATION_S:
                probe_ts += 3600
                started = time.perf_counter()
                bench.publisher.send([probe()])
                next(events)
                to_event_ms.append((time.perf_counter() - started) * 1000)

                time.sleep(rng.uniform(0, PROBE_PERIOD_S))
                started = time.perf_counter()
                assert service.get(f"packs/{workload.pack_name(rng.randrange(PACKS))}")
                state_ms.append((time.perf_counter() - started) * 1000)
            rate = (service.metric("packtwin_samples_total") - taken_before) / (time.monotonic() - began)
        stop.set()
        dashboard.join()
        load.terminate()

    print(f"{rate:,.0f} samples a second for {DURATION_S} s, {len(state_ms)} probes")
    for name, times_ms in (("publish to SSE event", to_event_ms), ("a pack's state", state_ms)):
        p99_ms = quantiles(times_ms, n=100)[-1]
        print(
            f"{name:<22} p50 {median(times_ms):5.1f} ms  p99 {p99_ms:5.1f} ms  most {max(times_ms):5.1f} ms"
        )


if __name__ == "__main__":
    main()
