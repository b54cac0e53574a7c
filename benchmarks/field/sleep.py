"""The alerts and the ranking of a simulated quarter: 60 tools that sleep, and banks that should not.

python -m benchmarks.field.sleep [TOOLS [DAYS]]

The simple method is a warning for every silence, with silent packs last among equals.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from random import Random

import msgspec

from services.api.ranking import attention, pack_order
from services.simulator.designs import DESIGNS
from services.simulator.field.device import Device
from services.simulator.field.firmware import Firmware
from services.simulator.pack import SimulatedPack
from services.simulator.usage import Rest, occasional_use
from twin import Event, Kind, PackTwin, Profile, Sample

HOUR_S, DAY_S, START_TS = 3600, 86_400, 1_780_000_000.0
VACUUM = DESIGNS["vacuum"]
FIRMWARES = (Firmware(60, "switch"), Firmware(60, "pack", sleeps_after_s=300))
SETTLES_S = 1500
BANK_PERIOD_S = 600
BANKS = {
    "no profile": None,
    "100 Ah": Profile(chemistry="lfp", capacity_ah=100),
    "7 Ah": Profile(chemistry="lfp", capacity_ah=7),
}


def tool(number: int, days: float) -> Iterator[Sample]:
    """Tool 0 has a cell 30 % low. Nothing changes in a settled pack, so its clock jumps over long rests."""
    socs = [0.95 - 0.3 * (number == 0 and cell == 2) for cell in range(VACUUM.cells)]
    usage = occasional_use(VACUUM, Random(number))
    pack = SimulatedPack(f"vacuum-{number}", VACUUM, seed=number, soc=socs, usage=usage)
    while pack.ts < START_TS + days * DAY_S:
        device, rest, rested_s = Device(pack, FIRMWARES[number % 2]), None, 0.0
        while rested_s < SETTLES_S:
            for sample in device.samples(60):
                yield msgspec.convert(sample | {"pack": pack.name}, Sample)
            rested_s = rested_s + 60 if pack.activity is rest and isinstance(rest, Rest) else 0.0
            rest = pack.activity
        assert rest is not None
        pack.ts += max(rest.for_s - SETTLES_S - 60, 0)
        while pack.activity is rest:
            pack.step(pack.ts + 60)


def bank(seed: int, days: float) -> Iterator[Sample]:
    """It reports for half a day or more, ten days on average, and then is lost for 20 minutes to two days."""
    rng, ts = Random(seed), START_TS
    while ts < START_TS + days * DAY_S:
        for _ in range(round((DAY_S / 2 + rng.expovariate(1 / (9.5 * DAY_S))) / BANK_PERIOD_S)):
            ts += BANK_PERIOD_S
            yield Sample(ts, (3.3, 3.3, 3.3, 3.3), pack="bank")
        ts += 1200 * 144 ** rng.random()


def live(profile: Profile | None, samples: Iterator[Sample]) -> tuple[PackTwin, Counter[str]]:
    twin = PackTwin(profile)
    events: list[Event] = [event for sample in samples for event in twin.step(sample)] + twin.go_offline()
    tally = Counter(f"{event.rule} {event.severity}" for event in events if event.state == "firing")
    return twin, tally + Counter(
        event.kind.value for event in events if event.kind in (Kind.OFFLINE, Kind.SWAP)
    )


def main(tools: int = 60, days: int = 91) -> None:
    for name, profile, count in (
        ("profile", Profile(**VACUUM.profile()), tools),
        ("no profile", None, tools // 6),
    ):
        twins, tallies = zip(*(live(profile, tool(number, days)) for number in range(count)), strict=True)
        print(f"{count} tools with {name}, {days} days: {dict(sum(tallies, Counter()))}")
        packs = sorted((twin.summary for twin in twins), key=pack_order("attention").key)
        place = next(place for place, pack in enumerate(packs, 1) if pack.pack == "vacuum-0")
        levels = Counter(attention(pack) for pack in packs)
        print(
            f"  The uneven one, {packs[place - 1].spread_mv} mV apart, is in place {place}: {dict(levels)}",
            flush=True,
        )
    for name, profile in BANKS.items():
        tally = sum((live(profile, bank(seed, days))[1] for seed in range(10)), Counter())
        print(f"10 banks with {name}: {tally['offline warning']} warnings in {tally['offline']} silences")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
