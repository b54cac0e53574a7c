"""Health and weak cells, on simulated packs in weeks of mixed use. It needs no PyBaMM.

python -m benchmarks.lives.mixed_use
"""

from collections.abc import Callable, Sequence
from statistics import median

from tests.support.cell_strings import alerts_of
from tests.support.mixed_use import DAY_S, MIXED_DESIGNS, Log, mixed_log
from twin import Event, PackTwin

DAYS = 21
FIRST_SEED = 100  # above those that tests use
CAPACITY_SHARES = (1.0, 0.94, 0.88, 0.82, 0.76, 0.72)
WEAK_PACKS = 4  # of each design, beside as many healthy ones
TELEMETRY: dict[str, Callable[[Log, int], Log]] = {
    "clean": lambda log, seed: log,
    "ends at the cut": lambda log, seed: log.ending_at_cuts(),
    "poor ADC": lambda log, seed: log.through_poor_adc(seed),
    "both": lambda log, seed: log.ending_at_cuts().through_poor_adc(seed),
}


def final_soh(log: Log) -> float | None:
    twin = PackTwin(log.profile)
    for sample in log.samples:
        twin.step(sample)
    return twin.state.soh


def weak_cell_alerts(log: Log) -> list[Event]:
    return [event for event in alerts_of(log.samples, log.profile, ["weak_cell"]) if event.state == "firing"]


def as_sent(logs: Sequence[Log], telemetry: str) -> list[Log]:
    return [TELEMETRY[telemetry](log, seed) for seed, log in enumerate(logs, FIRST_SEED)]


def report_health(use: str, logs: Sequence[Log], telemetry: str) -> None:
    estimates = [(final_soh(log), log.health) for log in as_sent(logs, telemetry)]
    points = [100 * abs(soh - health) for soh, health in estimates if soh is not None]
    errors = f"{median(points):8.1f}{max(points):7.1f}" if points else f"{'-':>8}{'-':>7}"
    print(f"  {use:9}{telemetry:17}{errors}{1 - len(points) / len(logs):8.0%}", flush=True)


def report_weak_cells(faded: Sequence[tuple[int, Log]], healthy: Sequence[Log], telemetry: str) -> None:
    days, wrong = [], 0
    for (cell, _), log in zip(faded, as_sent([log for _, log in faded], telemetry), strict=True):
        alerts = weak_cell_alerts(log)
        days += [(alert.ts - log.samples[0].ts) / DAY_S for alert in alerts if alert.cell == cell][:1]
        wrong += sum(alert.cell != cell for alert in alerts)
    false = sum(len(weak_cell_alerts(log)) for log in as_sent(healthy, telemetry))
    day = f"{median(days):.1f}" if days else "-"
    named = f"{len(days)} of {len(faded)}"
    print(
        f"  {faded[0][1].profile.cells:5}  {telemetry:10}{named:>8}{day:>12}{wrong:12}{false:14}", flush=True
    )


def main() -> None:
    packs = len(MIXED_DESIGNS) * len(CAPACITY_SHARES)
    print(f"Error of soh in points after {DAYS} days, on {packs} packs a row")
    print(f"  {'use':9}{'telemetry':17}{'median':>8}{'worst':>7}{'no soh':>8}")
    for use, deep_share, kinds in (("mixed", 0.2, TELEMETRY), ("partial", 0.0, ("clean", "poor ADC"))):
        logs = [
            mixed_log(design, seed, DAYS, share, deep_share)
            for design in MIXED_DESIGNS
            for seed, share in enumerate(CAPACITY_SHARES, FIRST_SEED)
        ]
        for telemetry in kinds:
            report_health(use, logs, telemetry)

    print(f"One cell faded by 15 %, in {DAYS} days of partial use, beside as many healthy packs")
    print(f"  cells  {'telemetry':10}{'named':>8}{'median day':>12}{'wrong cell':>12}{'false alarms':>14}")
    for design in MIXED_DESIGNS:
        cells = {seed: 1 + seed % design.cells for seed in range(FIRST_SEED, FIRST_SEED + WEAK_PACKS)}
        faded = [(cell, mixed_log(design, seed, DAYS, 0.95, 0.0, cell)) for seed, cell in cells.items()]
        healthy = [mixed_log(design, seed + WEAK_PACKS, DAYS, 0.95, 0.0) for seed in cells]
        for telemetry in ("clean", "poor ADC"):
            report_weak_cells(faded, healthy, telemetry)


if __name__ == "__main__":
    main()
