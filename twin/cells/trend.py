"""Where the readings are heading, for a pack whose charge cannot be counted."""

import math

import msgspec

from twin import tuning

_FEWEST_READINGS = 3  # that show a scatter about a line
_LEAST_AGE_SQUARES = 1e-9


class Line(msgspec.Struct, gc=False):
    """A least-squares line through fading readings. Time is counted back from the latest."""

    weight: float = 0.0
    mean_age_s: float = 0.0
    mean: float = 0.0
    age_squares: float = 0.0
    products: float = 0.0
    squares: float = 0.0

    def add(self, seconds: float, kept: float, value: float) -> None:
        """Take in a reading `seconds` after the last, keeping the share `kept` of the earlier ones."""
        earlier = self.weight * kept
        self.weight = earlier + 1
        share = earlier / self.weight
        age_s, excess = self.mean_age_s + seconds, value - self.mean
        self.mean_age_s = share * age_s
        self.mean += excess / self.weight
        self.age_squares = kept * self.age_squares + share * age_s * age_s
        self.products = kept * self.products + share * age_s * excess
        self.squares = kept * self.squares + share * excess * excess

    @property
    def slope(self) -> float:
        """Per second."""
        return self.products / self.age_squares if self.age_squares > _LEAST_AGE_SQUARES else 0.0

    @property
    def now(self) -> float:
        return self.mean + self.slope * self.mean_age_s

    @property
    def scatter(self) -> float:
        """The readings' standard deviation about the line."""
        return math.sqrt(max(self.squares - self.slope * self.products, 0.0) / max(self.weight - 2, 1.0))

    @property
    def slope_sigma(self) -> float:
        return (
            self.scatter / math.sqrt(self.age_squares)
            if self.weight > _FEWEST_READINGS and self.age_squares > _LEAST_AGE_SQUARES
            else math.inf
        )


class Trend(msgspec.Struct, gc=False):
    """The lines since the use last changed."""

    since_ts: float
    ts: float
    lowest: Line = msgspec.field(default_factory=Line)
    highest: Line = msgspec.field(default_factory=Line)
    average: Line = msgspec.field(default_factory=Line)
    hottest: Line = msgspec.field(default_factory=Line)
    latest_v: float = 0.0  # the average cell's; its line overshoots where a charger levels off
    strays: int = 0  # readings in a row that were far off the line
    restarts: int = 0  # of a trend that had only just begun

    def follow(self, ts: float, cells_v: list[float], temp_c: float | None) -> "Trend":
        """Take in a sample. Gives a new trend if the voltage has stepped, as when a load is switched."""
        seconds, average_v, line = ts - self.ts, sum(cells_v) / len(cells_v), self.average
        if line.weight > _FEWEST_READINGS and self.restarts < 2:  # a load that keeps switching is one use
            step_v = abs(average_v - line.now - line.slope * seconds)
            if step_v > tuning.OUTLIER_V + tuning.OUTLIER_SIGMAS * line.scatter + abs(line.slope) * (
                seconds + line.mean_age_s
            ):
                self.strays += 1
                if self.strays < 2:
                    return self
                restarts = self.restarts + 1 if ts - self.since_ts < tuning.TREND_YOUNG_S else 0
                return Trend(ts, ts, restarts=restarts).follow(ts, cells_v, temp_c)
        elif line.weight > tuning.TREND_SETTLED_READINGS:
            self.restarts = 0
        share = tuning.TREND_VARYING_MEMORY if line.scatter > tuning.OUTLIER_V else tuning.TREND_STEADY_MEMORY
        memory_s = min(
            max(share * (ts - self.since_ts), tuning.TREND_SHORTEST_MEMORY_S), tuning.TREND_LONGEST_MEMORY_S
        )
        kept = math.exp(-seconds / memory_s)
        self.ts, self.latest_v, self.strays = ts, average_v, 0
        self.lowest.add(seconds, kept, min(cells_v))
        self.highest.add(seconds, kept, max(cells_v))
        line.add(seconds, kept, average_v)
        hottest = self.hottest
        if temp_c is not None and (
            hottest.weight < _FEWEST_READINGS or abs(temp_c - hottest.now) < tuning.TREND_OUTLIER_K
        ):
            hottest.add(seconds, kept, temp_c)
        else:
            hottest.weight /= 2
            hottest.mean_age_s += seconds
        return self
