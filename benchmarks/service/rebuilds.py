"""What late data and rebuilds cost, beside taking the same samples in. In the service's own CPU time."""

import time
from collections.abc import Callable

from benchmarks.service import workload
from benchmarks.service.rig import Rig, rig, wait_until

PACKS, SAMPLES_PER_PACK, LATE_PER_PACK = 50, 5000, 100


def has_settled(bench: Rig, messages: int) -> bool:
    service = bench.service
    if service.metric("packtwin_messages_total") < messages or service.metric("packtwin_backlog_samples"):
        return False
    totals = service.get("rebuilds", limit=1)["totals"]
    assert not totals["failed"]
    return bool(totals["waiting"] == totals["running"] == 0)


def cost(bench: Rig, work: Callable[[], object], messages: int) -> tuple[float, float]:
    """CPU seconds, and the samples that were run again."""
    before = sum(bench.process.cpu_times()[:2]), bench.service.metric("packtwin_rerun_samples_total")
    work()
    wait_until(lambda: has_settled(bench, messages), every_s=1)
    time.sleep(1)  # for the history to take the last correction
    after = sum(bench.process.cpu_times()[:2]), bench.service.metric("packtwin_rerun_samples_total")
    return after[0] - before[0], after[1] - before[1]


def main() -> None:
    messages = list(workload.messages(PACKS, SAMPLES_PER_PACK))
    newest, held = len(messages) - PACKS, PACKS * LATE_PER_PACK
    in_order, late = messages[: newest - held] + messages[newest:], messages[newest - held : newest]
    with rig() as bench, bench.service as service:
        steps: dict[str, tuple[Callable[[], object], int]] = {
            "taking them in": (lambda: bench.publisher.send(in_order), len(in_order)),
            f"{LATE_PER_PACK} late samples": (lambda: bench.publisher.send(late), len(messages)),
            "the same again": (lambda: bench.publisher.send(late), len(messages) + held),
            "a whole rebuild": (lambda: service.http.post("/api/v1/profiles/vacuum/rebuild"), 0),
        }
        costs = {name: cost(bench, *step) for name, step in steps.items()}
        (series,) = bench.query("SELECT body FROM twin_snapshots")["series"]
    intake_s, _ = costs["taking them in"]
    print(f"{PACKS} packs of {SAMPLES_PER_PACK:,} samples, on InfluxDB. For each pack:")
    for name, (cpu_s, rerun) in costs.items():
        each_ms, ratio = cpu_s / PACKS * 1000, cpu_s / intake_s
        print(f"{name:<18} {each_ms:5.0f} ms {ratio:5.2f}× {rerun / PACKS:6,.0f} samples run again")
    sizes = [len(body) for _, body in series["values"]]
    print(f"{len(sizes) / PACKS:.1f} snapshots, the largest of {max(sizes) / 1000:.1f} kB")


if __name__ == "__main__":
    main()
