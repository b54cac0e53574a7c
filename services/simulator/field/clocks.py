"""How a device dates its samples."""

from dataclasses import dataclass

from services.simulator.field.span import ALWAYS, Span
from services.simulator.pack import JsonSample


@dataclass(frozen=True, slots=True)
class WallClock:
    """Stamps `ts`. By default it is right."""

    ahead_s: float = 0.0
    during: Span = ALWAYS  # when it is ahead
    drift_ppm: float = 0.0
    unset_for_s: float = 0.0  # after each boot it counts from 1970, until it has fetched the time

    def stamp(self, ts: float, elapsed_s: float, uptime_s: float) -> JsonSample:
        if uptime_s < self.unset_for_s:
            return {"ts": round(uptime_s, 3)}
        error_s = elapsed_s * self.drift_ppm * 1e-6 + (self.ahead_s if elapsed_s in self.during else 0.0)
        return {"ts": round(ts + error_s, 6)}


@dataclass(frozen=True, slots=True)
class Uptime:
    """Stamps `uptime_s`, which starts anew at each boot. Every message is an envelope."""

    def stamp(self, ts: float, elapsed_s: float, uptime_s: float) -> JsonSample:
        return {"uptime_s": round(uptime_s, 3)}


@dataclass(frozen=True, slots=True)
class NoClock:
    """Stamps nothing."""

    def stamp(self, ts: float, elapsed_s: float, uptime_s: float) -> JsonSample:
        return {}


Clock = WallClock | Uptime | NoClock
