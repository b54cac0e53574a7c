"""What a dry run costs intake: bursts of samples are drained in turn with and without one under way."""

import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from statistics import median

from benchmarks.service import workload
from benchmarks.service.rig import Rig, rig, wait_until

PACKS, STORED, BURST, ROUNDS = 200, 100_000, 10_000, 5
TRIAL = {"changes": {"protector": {"part": "HTL6305AAL", "sense_mohm": 4}}}


def drain_s(bench: Rig, messages: list[workload.Message]) -> float:
    goal = bench.service.metric("packtwin_samples_total") + len(messages)
    started = time.perf_counter()
    bench.publisher.send(messages)
    wait_until(lambda: bench.service.metric("packtwin_samples_total") >= goal)
    return time.perf_counter() - started


def dry_run(bench: Rig) -> float:
    """Samples a second."""
    started = time.perf_counter()
    response = bench.service.http.post("/api/v1/profiles/vacuum/dry-run", json=TRIAL, timeout=120)
    samples: int = response.raise_for_status().json()["samples"]
    return samples / (time.perf_counter() - started)


def main() -> None:
    messages = workload.messages(PACKS, (STORED + 2 * ROUNDS * BURST) // PACKS)
    ratios = []
    with rig() as bench, bench.service, ThreadPoolExecutor() as threads:
        drain_s(bench, list(islice(messages, STORED)))
        wait_until(lambda: bench.stored_samples() == STORED, every_s=1)
        print(f"A dry run on an idle service: {dry_run(bench):,.0f} samples a second")
        for _ in range(ROUNDS):
            alone_s = drain_s(bench, list(islice(messages, BURST)))
            running = threads.submit(dry_run, bench)
            ratios.append(alone_s / drain_s(bench, list(islice(messages, BURST))))
            assert not running.done(), "the dry run should outlast the burst"
            running.result()
    shares = f"{median(ratios):.0%} ({min(ratios):.0%} to {max(ratios):.0%})"
    print(f"Beside a dry run, intake drains at {shares} of its rate")


if __name__ == "__main__":
    main()
