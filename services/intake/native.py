"""packtwin's own format: a sample as a JSON object, in a message or on a line of a log."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from services.intake import extremes, readings
from services.intake.batches import Doubt
from services.intake.limits import MAX_PROBES, Rejected
from twin.profile import MAX_CELLS
from twin.sample import Led, Sample

# The single readings besides the current, each with its cleaner.
SCALARS: dict[str, Callable[[object], Any]] = {
    "charger": readings.flag,
    "load": readings.flag,
    "chg_fet": readings.flag,
    "dsg_fet": readings.flag,
    "vin": readings.input_volts,
    "die_temp": readings.celsius,
    "cctl": readings.flag,
    "dctl": readings.flag,
    "bat_stat": readings.flag,
    "b0_sat": readings.flag,
    "b1_sat": readings.flag,
    "led": readings.led,
}


def sample_from(
    document: object,
    pack: str,
    *,
    ts: float | None = None,
    clock_fault: bool = False,
    invert_current: bool = False,
    doubt: Doubt = lambda _: None,
) -> Sample:
    """Clean a parsed object, or raise `Rejected`. Without `ts`, it must have its own, of any age."""
    if not isinstance(document, Mapping):
        raise Rejected("a sample should be a JSON object")
    cells, temps = document.get("cells"), document.get("temps")
    if cells is None:
        raise Rejected("`cells` is missing")
    if not isinstance(cells, (list, tuple)) or not cells:
        raise Rejected("`cells` should be a list of voltages")
    if len(cells) > MAX_CELLS:
        raise Rejected(f"more than {MAX_CELLS} cells")
    if not isinstance(temps, (list, tuple)):
        temps = () if temps is None else (temps,)
    if len(temps) > MAX_PROBES:
        raise Rejected(f"more than {MAX_PROBES} temperatures")
    if ts is None and (ts := readings.timestamp(document.get("ts"))) is None:
        raise Rejected("`ts` should be Unix time or ISO 8601" if "ts" in document else "`ts` is missing")
    balancing = document.get("balancing")
    return Sample(
        ts=ts,
        cells=readings.cell_volts(cells),
        current=readings.amps(document.get("current"), invert=invert_current),
        temps=tuple(map(readings.celsius, temps)),
        pack=pack,
        balancing=None if balancing is None else readings.cell_numbers(balancing, len(cells)),
        clock_fault=clock_fault,
        **{name: SCALARS[name](value) for name, value in document.items() if name in SCALARS},
        **extremes.cleaned(document, cells, invert_current, doubt),
    )


_Volts = Annotated[float, Meta(gt=0, le=readings.MAX_CELL_V)]
_Amps = Annotated[float, Meta(gt=-min(readings.FILLER_A), lt=min(readings.FILLER_A))]
_Celsius = Annotated[float, Meta(gt=max(readings.MISSING_PROBE_C), lt=min(readings.FILLER_C))]


class Unclean(Exception):
    """A sample needs cleaning after all."""


class CleanSample(msgspec.Struct, gc=False):
    """A sample that needs no cleaning, as nearly all are. msgspec proves that in C, while it parses."""

    cells: Annotated[tuple[_Volts | None, ...], Meta(min_length=1, max_length=MAX_CELLS)]
    ts: float | str | None = None
    current: _Amps | None = None
    temps: Annotated[tuple[_Celsius | None, ...], Meta(max_length=MAX_PROBES)] = ()
    charger: bool | None = None
    load: bool | None = None
    chg_fet: bool | None = None
    dsg_fet: bool | None = None
    balancing: tuple[int, ...] | None = None
    vin: Annotated[float, Meta(ge=0, le=readings.MAX_INPUT_V)] | None = None
    die_temp: _Celsius | None = None
    cctl: bool | None = None
    dctl: bool | None = None
    bat_stat: bool | None = None
    b0_sat: bool | None = None
    b1_sat: bool | None = None
    led: Led | None = None
    fault: Literal[readings.PROTECTIONS] | None = None  # type: ignore[valid-type]
    current_min: _Amps | None = None
    current_max: _Amps | None = None
    cell_min: _Volts | None = None
    cell_max: _Volts | None = None
    uptime_s: Annotated[float, Meta(ge=0, le=readings.MAX_UPTIME_S)] | None = None

    def to_sample(self, pack: str, ts: float, invert_current: bool) -> Sample:
        """What `sample_from` gives for the same object. Raises `Unclean`."""
        current, balancing = self.current, self.balancing
        if current is not None:
            current = 0.0 - current if invert_current else current + 0.0  # never -0
        if balancing:
            balancing = readings.cell_numbers(balancing, len(self.cells))
        low_a, high_a = self.current_min, self.current_max
        if low_a is not None or high_a is not None:
            if low_a is not None and high_a is not None and low_a > high_a:
                raise Unclean
            if invert_current:
                low_a, high_a = extremes.negated(high_a), extremes.negated(low_a)
        if self.cell_max and self.cell_min and self.cell_min > self.cell_max:
            raise Unclean
        # fmt: off
        return Sample(
            ts, self.cells, current, self.temps, pack,
            self.charger, self.load, self.chg_fet, self.dsg_fet, balancing, self.vin, self.die_temp,
            self.cctl, self.dctl, self.bat_stat, self.b0_sat, self.b1_sat, self.led, False,
            self.fault, low_a, high_a, self.cell_min, self.cell_max, None,
        )
        # fmt: on


def to_sample(document: object, pack: str, ts: float, invert_current: bool, doubt: Doubt) -> Sample:
    """What `sample_from` gives, but quickly for a document that needs no cleaning."""
    try:
        return msgspec.convert(document, CleanSample).to_sample(pack, ts, invert_current)
    except (msgspec.ValidationError, Unclean):
        return sample_from(document, pack, ts=ts, invert_current=invert_current, doubt=doubt)
