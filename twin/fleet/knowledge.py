"""What a pack tells its fleet, and what the fleet tells each of its packs.

Both are derived from the twins, so a release that finds another `LAYOUT` in them learns again.
"""

import msgspec

from twin.cells.chemistry import Chemistry
from twin.cells.records import CellPrior
from twin.forecast.calibration import Calibration
from twin.life.lifetime import FleetFade
from twin.state import FleetReport

LAYOUT = 1  # of the packed tables


class Experience(msgspec.Struct, frozen=True):
    """What one pack has measured of itself."""

    pack: str
    chemistry: Chemistry
    stages: bytes  # as in `AgeingMemory`, with the present last; none until it has cycled deep
    fade: bytes
    heating: float | None  # as in the thermal filter; `None` with no probe
    cooling: float | None
    calibrations: dict[str, Calibration]  # for each outcome whose scores can teach
    layout: int = LAYOUT
    capacity_sigma: float = 0.0


class FleetKnowledge(msgspec.Struct, frozen=True):
    cells: CellPrior | None
    fade: FleetFade | None
    calibrations: dict[str, Calibration]
    report_json: bytes
    layout: int = LAYOUT

    @property
    def report(self) -> FleetReport:
        return FleetReport.model_validate_json(self.report_json)
