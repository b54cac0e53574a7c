"""The makes of cell: PyBaMM's published parameter sets, each scaled to a product's size."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Make:
    name: str
    parameter_set: str
    chemistry: str
    rated_ah: float
    split: Literal["dev", "held"]  # tune on the first; look at the second only afterwards
    fresh_share: float = 1.02  # of the rating, that a new cell gives at C/5
    full_v: float = 4.2
    empty_v: float = 2.75
    cooling_s: float = 900.0
    diffusivity_factor: float = 1.0
    lithium_factor: float = 1.0  # under 1 where the published graphite would fill before the cell does
    overrides: tuple[tuple[str, float], ...] = ()

    def profile(self, **limits_v: float) -> str:
        """What a user would write, as the body of a TOML table."""
        limits = ", ".join(f"{key} = {volts}" for key, volts in limits_v.items())
        charger = "" if self.full_v == 4.2 else f"charge_v = {self.full_v}\n"
        return (
            f'cells = 1\nchemistry = "{self.chemistry}"\ncapacity_ah = {self.rated_ah}\n{charger}'
            f'protector = {{ part = "generic", {limits} }}\n'
        )


LG_M50 = Make("lgm50", "OKane2022", "nmc", 5.0, "dev", fresh_share=1.0, empty_v=2.5, cooling_s=700)
ENERTECH = Make("enertech", "Ai2020", "lco", 2.28, "dev", fresh_share=1.05, empty_v=3.0, cooling_s=300)
KIM = Make("kim", "NCA_Kim2011", "nca", 2.0, "dev", fresh_share=0.98, lithium_factor=0.95)
MARQUIS = Make(
    "marquis", "Marquis2019", "lco", 0.7, "dev", full_v=4.1, empty_v=3.1, cooling_s=400, lithium_factor=0.85
)
# As published, its graphite saturates halfway through a 4C charge, which the real cell takes.
A123 = Make(
    "a123",
    "Prada2013",
    "lfp",
    1.1,
    "dev",
    fresh_share=0.99,
    full_v=3.6,
    empty_v=2.0,
    diffusivity_factor=6,
    lithium_factor=0.95,
)
KOKAM = Make("kokam", "Ecker2015", "nmc", 7.5, "held", fresh_share=1.04, cooling_s=500)
# Its published entropic heat alone would warm this cell by 20 K at C/2.
_NO_ENTROPY = (("Positive electrode OCP entropic change [V.K-1]", 0.0),)
MOHTAT = Make("mohtat", "Mohtat2020", "nmc", 3.0, "held", fresh_share=1.0, empty_v=2.8, overrides=_NO_ENTROPY)
RAMADASS = Make("ramadass", "Ramadass2004", "lco", 2.0, "held", fresh_share=0.99, empty_v=2.8)

MAKES = (LG_M50, ENERTECH, KIM, MARQUIS, A123, KOKAM, MOHTAT, RAMADASS)
