"""The course of a pack's health over its cycles, and what its cells were like along the way."""

import msgspec
import numpy as np

from twin import tuning
from twin.cells.kernels import Floats
from twin.cells.records import PARAMETERS

_MOST_POINTS, _MOST_STAGES = 48, 8


class AgeingMemory(msgspec.Struct, gc=False, omit_defaults=True):
    """Its tables are packed: as lists they would take a third of a twin."""

    fade: bytes = b""  # rows of cycles and `soh`, each the mean of `spacing` cycles
    spacing: float = 1.0
    # Towards the next row:
    readings: int = 0
    cycles_sum: float = 0.0
    soh_sum: float = 0.0
    stages: bytes = b""  # rows of `soh` and the capacity filter's parameters, as measured at that health
    lessons: int = 0  # how often the pack has had news for its fleet
    end_cycles: tuple[float, float, float] | None = None  # p10, p50 and p90 of where its life ends

    def note_health(self, cycles: float, soh: float) -> bool:
        """Whether that has added a row to `fade`."""
        self.readings += 1
        self.cycles_sum += cycles
        self.soh_sum += soh
        rows, mean_cycles = unpack_fade(self.fade), self.cycles_sum / self.readings
        if len(rows) and mean_cycles < rows[-1, 0] + self.spacing:
            return False
        rows = np.vstack([rows, (mean_cycles, self.soh_sum / self.readings)])
        if len(rows) == _MOST_POINTS:
            rows, self.spacing = (rows[::2] + rows[1::2]) / 2, 2 * self.spacing
        self.fade, self.readings, self.cycles_sum, self.soh_sum = pack_rows(rows), 0, 0.0, 0.0
        return True

    def note_stage(self, soh: float, parameters: Floats) -> None:
        rows = unpack_stages(self.stages)
        if len(rows) and soh > rows[-1, 0] - tuning.STAGE_SOH:
            return
        if len(rows) == _MOST_STAGES:  # the one with the nearest neighbours goes
            rows = np.delete(rows, np.argmin(rows[:-2, 0] - rows[2:, 0]) + 1, axis=0)
        self.stages = pack_stages(np.vstack([rows, np.r_[soh, parameters]]))


def pack_rows(rows: Floats) -> bytes:
    return rows.astype("<f4").tobytes()


def pack_stages(rows: Floats) -> bytes:
    """In half precision, which is a twentieth of a point of health."""
    return rows.astype("<f2").tobytes()


def unpack_fade(packed: bytes) -> Floats:
    return np.frombuffer(packed, "<f4").reshape(-1, 2).astype(float)


def unpack_stages(packed: bytes) -> Floats:
    return np.frombuffer(packed, "<f2").reshape(-1, 1 + PARAMETERS).astype(float)
