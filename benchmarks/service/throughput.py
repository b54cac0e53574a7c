"""100,000 samples of 5,000 packs wait in Mosquitto. How long until all are in InfluxDB?

packtwin, with twins, forecasts, alerts and journal, takes turns with a script that only stores.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

from benchmarks.service import workload
from benchmarks.service.rig import Rig, rig, wait_until

PACKS, SAMPLES_PER_PACK, ROUNDS = 5000, 20, 5
SAMPLES = PACKS * SAMPLES_PER_PACK


def packtwin(bench: Rig) -> list[str]:
    with bench.service:  # leaves a session behind, for which the broker queues
        return bench.service.command


def script(bench: Rig) -> list[str]:
    bench.query(f"CREATE DATABASE {bench.service.bucket}")
    port = str(bench.broker.port)
    subprocess.run(
        [
            "mosquitto_sub",
            "-h",
            "127.0.0.1",
            "-p",
            port,
            "-i",
            "script",
            "-c",
            "-q",
            "1",
            "-E",
            "-t",
            "packs/+/telemetry",
        ],
        check=True,
    )
    path = str(Path(__file__).with_name("plain_script.py"))
    return [sys.executable, path, port, "script", bench.database.url, bench.service.bucket]


def measure(prepare: Callable[[Rig], list[str]], messages: list[workload.Message]) -> tuple[float, float]:
    """Seconds from the launch, and from the connection to the broker."""
    with rig() as bench:
        command = prepare(bench)
        bench.publisher.send(messages)
        connections, last_pack = bench.broker.log.count("New client"), workload.pack_name(PACKS - 1)

        launched = time.monotonic()
        service = bench.service
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, cwd=service.folder, env=service.environment, **quiet) as process:
            try:
                wait_until(lambda: bench.broker.log.count("New client") > connections, every_s=0.005)
                connected = time.monotonic()
                wait_until(lambda: bench.stored_samples(last_pack) == SAMPLES_PER_PACK, every_s=0.1)
                done = time.monotonic()
                while bench.stored_samples() < SAMPLES:  # the last write was only partly visible
                    done = time.monotonic()
                    assert done < launched + 600
            finally:
                process.terminate()
    return done - launched, done - connected


def main() -> None:
    messages = list(workload.messages(PACKS, SAMPLES_PER_PACK))
    rounds = [[measure(prepare, messages) for prepare in (script, packtwin)] for _ in range(ROUNDS)]
    print(f"samples a second, median of {ROUNDS}   script  packtwin  ratio  (each round)")
    for clock, name in enumerate(("from launch", "from connecting")):
        theirs, ours = ([SAMPLES / turn[who][clock] for turn in rounds] for who in (0, 1))
        each = ", ".join(f"{mine / other:.2f}" for mine, other in zip(ours, theirs, strict=True))
        ratio = median(ours) / median(theirs)
        print(f"{name:<30} {median(theirs):7,.0f} {median(ours):9,.0f} {ratio:5.2f}×  ({each})")


if __name__ == "__main__":
    main()
