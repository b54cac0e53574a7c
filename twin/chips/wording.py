"""The sentences that a technician reads."""

from twin.chips.limits import Signal
from twin.chips.tables import Fact, Guard
from twin.events import Evidence, Protection

NAMES = {
    Protection.OVER_VOLTAGE: "over-voltage",
    Protection.UNDER_VOLTAGE: "under-voltage",
    Protection.DISCHARGE_OVER_CURRENT_1: "discharge over-current 1",
    Protection.DISCHARGE_OVER_CURRENT_2: "discharge over-current 2",
    Protection.SHORT_CIRCUIT: "short circuit",
    Protection.CHARGE_OVER_CURRENT: "charge over-current",
    Protection.CHARGE_OVER_TEMP: "charge over-temperature",
    Protection.CHARGE_UNDER_TEMP: "charge under-temperature",
    Protection.DISCHARGE_OVER_TEMP: "discharge over-temperature",
    Protection.DISCHARGE_UNDER_TEMP: "discharge under-temperature",
    Protection.ZERO_VOLT_INHIBIT: "0 V inhibit",
    Protection.OPEN_WIRE: "open wire",
    Protection.INPUT_OVER_VOLTAGE: "input over-voltage",
    Protection.DIE_OVER_TEMP: "die over-temperature",
    Protection.CHARGE_TIMEOUT: "charge timeout",
    Protection.UNKNOWN: "unexplained",
}

_CROSSINGS = {
    Signal.HIGHEST_CELL_V: "{cell} rose over {level}",
    Signal.LOWEST_CELL_V: "{cell} fell under {level}",
    Signal.CHARGE_A: "the charge current rose over {level}",
    Signal.DISCHARGE_A: "the discharge current rose over {level}",
    Signal.HOTTEST_C: "the pack warmed past {level}",
    Signal.COLDEST_C: "the pack cooled under {level}",
    Signal.INPUT_V: "the charger's input rose over {level}",
    Signal.DIE_C: "the charger chip warmed past {level}",
    Signal.CHARGING_S: "the charge lasted over {level}",
    Signal.DEAD_CELLS: "the sense wire of {cell} came open",
}


def duration(seconds: float) -> str:
    for unit, size_s, from_s in (("h", 3600, 3600), ("min", 60, 120), ("s", 1, 1), ("ms", 1e-3, 1e-3)):
        if seconds >= from_s:
            return f"{float(f'{seconds / size_s:.3g}'):g} {unit}"
    return f"{seconds * 1e6:.0f} µs" if seconds else "0 s"


def figure(value: float, unit: str | None) -> str:
    if unit == "s":
        return duration(value)
    if unit == "V":
        return f"{value:.3f}".removesuffix("0") + " V"
    return f"{float(f'{value:.3g}'):g} {unit}"


def chip_name(part: str) -> str:
    return "the protector" if part == "generic" else f"the {part}"


def sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def crossing(guard: Guard, cell: int | None) -> str:
    level = figure(guard.trip.typical, guard.unit)
    return _CROSSINGS[guard.signal].format(cell=f"cell {cell}" if cell else "a cell", level=level)


def trip(
    part: str, guard: Guard, evidence: Evidence, cell: int | None, current_a: float | None, silent: bool
) -> str:
    """`silent` is whether the telemetry stopped with it."""
    cut, at = " and ".join(guard.opens), f" at {figure(abs(current_a), 'A')}" if current_a else ""
    if guard.protection is Protection.UNKNOWN:
        return f"The discharge was cut{at}, and the cause cannot be told: perhaps a surge between samples"
    cause = crossing(guard, cell) + (at.replace(" at", ", reading") if guard.unit == "A" else at)
    if evidence is Evidence.REPORTED:
        return f"The pack reported its {cut} FET open; most likely {cause}"
    if silent:
        return sentence(f"{cause} as the telemetry stopped: {chip_name(part)} cut the {cut}, and its power")
    if evidence is Evidence.INFERRED:
        return sentence(f"{cause} between samples, and {chip_name(part)} cut the {cut}")
    return sentence(f"{cause}; {chip_name(part)} cuts the {cut}")


def fault(guard: Guard, extreme: float | None, undated: bool) -> str:
    reached = f", at {figure(extreme, guard.unit)}" if extreme is not None else ""
    when = ", which came at some time since its last sample" if undated else ""
    if guard.protection is Protection.UNKNOWN:
        return f"The firmware reported a trip whose cause cannot be told{when}"
    return f"The firmware reported a trip on {NAMES[guard.protection]}{reached}{when}"


def ended(guard: Guard, why: str) -> str:
    name = "the unexplained cut" if guard.protection is Protection.UNKNOWN else NAMES[guard.protection]
    return sentence(f"{name} ended: {why}")


def condition(guard: Guard, facts: tuple[Fact, ...]) -> str:
    """One way out of a trip, such as "load gone, all cells over 3.00 V"."""
    return ", ".join(_fact(guard, fact) for fact in facts)


def _fact(guard: Guard, fact: Fact) -> str:
    if fact is Fact.WAITED and guard.wait_s:
        return f"{duration(guard.wait_s)} passed"
    if fact not in (Fact.INSIDE_TRIP, Fact.INSIDE_RELEASE):
        return fact
    if guard.signal is Signal.DEAD_CELLS:
        return "every cell reads"
    level = guard.release if fact is Fact.INSIDE_RELEASE and guard.release else guard.trip
    subject = "input" if guard.signal is Signal.INPUT_V else "cells" if guard.unit == "V" else "temperature"
    return f"{subject} {'under' if guard.sign > 0 else 'over'} {figure(level.typical, guard.unit)}"


def cells(numbers: tuple[int, ...]) -> str:
    return f"cell{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"
