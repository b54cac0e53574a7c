"""When something holds."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True, slots=True)
class Span:
    """A stretch of time, in seconds from a device's start."""

    from_s: float = 0.0
    for_s: float = inf

    def __contains__(self, elapsed_s: float) -> bool:
        return self.from_s <= elapsed_s < self.from_s + self.for_s


ALWAYS = Span()
