"""What the user knows about one design of pack."""

from functools import cached_property
from hashlib import blake2b
from typing import Self

from pydantic import Field, PositiveFloat, model_validator

from twin.cells.chemistry import Chemistry, OcvTable
from twin.chips.settings import ChargerSettings, ProtectorSettings
from twin.health.settings import AlertSettings
from twin.settings import Table

MAX_CELLS = 512


class Profile(Table):
    """Every key is optional: the twin does what the given ones allow."""

    name: str | None = None
    packs: tuple[str, ...] = ()  # shell-style patterns of pack names
    cells: int | None = Field(None, ge=1, le=MAX_CELLS)
    chemistry: Chemistry | None = None
    capacity_ah: PositiveFloat | None = None  # rated
    end_of_life: float = Field(0.8, gt=0, lt=1)  # the `soh` that `cycles_left` counts down to
    charge_v: PositiveFloat | None = None  # the charger's pack voltage, if not the chemistry's usual one
    ocv: OcvTable | None = None
    nominal: bool = False  # pin the chips' thresholds at their typical values
    protector: ProtectorSettings | None = None
    charger: ChargerSettings | None = None
    rest_current_a: PositiveFloat | None = None  # a smaller current counts as none; by default C/50
    offline_after_s: PositiveFloat = 900
    sleeps: bool | None = None  # whether silence is normal; by default, learnt from each pack's habits
    alerts: AlertSettings = AlertSettings()

    @model_validator(mode="after")
    def _chips_suit_the_cells(self) -> Self:
        chips = [chip for chip in (self.protector, self.charger) if chip and chip.family.cells]
        for chip in chips:
            if self.cells is not None and self.cells not in chip.family.cells:
                counts = " or ".join(map(str, chip.family.cells))
                raise ValueError(
                    f"cells = {self.cells} does not suit the {chip.part}, which needs cells = {counts}"
                )
        if len(chips) == 2 and set(chips[0].family.cells).isdisjoint(chips[1].family.cells):
            raise ValueError(f"the {chips[0].part} and the {chips[1].part} serve different numbers of cells")
        return self

    def __hash__(self) -> int:
        """Every new twin looks its profile up in caches, and hashing each nested table would cost more."""
        return hash((self.name, self.design_key))

    def __copy__(self) -> Self:
        """Drops the cached keys, which `model_copy(update=...)` would leave stale."""
        copy = super().__copy__()
        for name in ("cell_design_key", "design_key"):
            copy.__dict__.pop(name, None)
        return copy

    @cached_property
    def cell_design_key(self) -> str:
        """Changes when what a twin has learnt about its cells no longer applies."""
        return self._digest({"cells", "chemistry", "capacity_ah", "ocv"})

    @cached_property
    def design_key(self) -> str:
        """Changes when what a twin has learnt about its chips no longer applies."""
        return self.cell_design_key + self._digest({"nominal", "protector", "charger"})

    def _digest(self, keys: set[str]) -> str:
        # Defaults are left out, so that a key added by a later release changes nothing.
        given = self.model_dump_json(include=keys, exclude_defaults=True)
        return blake2b(given.encode(), digest_size=4).hexdigest()
