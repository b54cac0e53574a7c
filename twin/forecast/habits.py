"""What is lasting about a pack's charger and its loads, by name and in physical units."""

import zlib
from typing import Self

import msgspec

from twin.forecast.load import Load

LAYOUT = zlib.crc32(repr(Load.layout.descr).encode())  # changes whenever a stored `Load` would be misread


class Habits(msgspec.Struct, omit_defaults=True):
    """0 is unknown."""

    charger_held_v: float = 0.0  # the average cell's
    charger_stop_a: float = 0.0
    varying_discharges: float = 0.0
    varying_load_a: float = 0.0  # their mean
    varying_load_variance: float = 0.0  # between them, as a share of that squared

    @classmethod
    def of(cls, load: Load, capacity_ah: float) -> Self:
        return cls(
            float(load.held_v),
            float(load.stop_rate) * capacity_ah,
            float(load.habit_weight),
            float(load.habit_rate) * capacity_ah,
            float(load.habit_variance),
        )

    def restore(self, load: Load, capacity_ah: float) -> None:
        load.held_v, load.stop_rate = self.charger_held_v, self.charger_stop_a / capacity_ah
        load.habit_weight, load.habit_rate = self.varying_discharges, self.varying_load_a / capacity_ah
        load.habit_variance = self.varying_load_variance
