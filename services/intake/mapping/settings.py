"""A mapping: where a gateway puts each reading. `[[sources]]` and the gateways' files share these keys."""

from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    field_validator,
    model_validator,
)

from services.intake import batches, extremes
from services.intake.native import SCALARS
from services.intake.topics import check_template
from twin.chips.catalog import FAMILY_OF, nearest
from twin.profile import MAX_CELLS
from twin.settings import Table

NUMBERED_ROLES = ("cell", "temp", "balancing")
PROFILE_ROLES = (
    *(f"profile.{key}" for key in ("cells", "capacity_ah", "chemistry")),
    *(f"protector.{key}" for key in FAMILY_OF["generic"].keys),
)
ROLES = (
    *NUMBERED_ROLES,
    *("current", "direction", "power", "voltage", "ts", "uptime_s", "pack", "online", "fresh"),
    *SCALARS,
    *extremes.KEYS,
    *PROFILE_ROLES,
)

# The scale and the offset that give volts, amps, °C and seconds.
UNITS = {
    **dict.fromkeys(("V", "A", "W", "Ah", "s", "C"), (1.0, 0.0)),
    **dict.fromkeys(("mV", "mA", "mW", "mAh", "ms"), (0.001, 0.0)),
    "F": (5 / 9, -160 / 9),
    "K": (1.0, -273.15),
}
_UNITS_BY_ROLE_ENDING = {
    ("cell", *extremes.CELLS, "voltage", "vin", "_v"): ("V", "mV"),
    ("current", *extremes.CURRENTS, "_a"): ("A", "mA"),
    ("power",): ("W", "mW"),
    ("temp", "_c"): ("C", "F", "K"),
    ("_ah",): ("Ah", "mAh"),
    ("ts", "_s"): ("s", "ms"),
}

_OneOrMore = Annotated[tuple[str, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str) else v)]


def check_choice(given: str, choices: tuple[str, ...]) -> str:
    """The choice that `given` names, in any letter case."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if given.lower() not in by_lower_case:
        suggestion = by_lower_case[nearest(given.lower(), by_lower_case)]
        raise ValueError(f"{given!r} is unknown; did you mean {suggestion!r}?")
    return by_lower_case[given.lower()]


def check_path(path: str) -> str:
    if "" in path.split(".") or "{" in path:
        raise ValueError('should be keys joined by dots, such as "battery.serial"')
    return path


class FieldSettings(Table):
    role: str
    topic: _OneOrMore = Field(("",), min_length=1)  # below the source's topic; empty for that topic itself
    path: _OneOrMore = ()  # dotted, into JSON; without one, the payload is the value
    requires: str | None = None  # the path of a flag that voids the reading when false
    n: int | None = Field(None, ge=1, le=MAX_CELLS)  # which cell or probe, where no `{n}` says
    first: int = Field(1, ge=0)  # what `{n}` is for the first
    unit: str | None = None
    scale: float = 1
    offset: float = 0
    values: dict[str, bool | float | str] = {}  # the gateway's words, and what each stands for
    max_age_s: NonNegativeFloat | None = None
    latched: bool = False  # sent only when it changes, so it never grows old
    switch: bool = False  # a FET's flag says only that it is enabled, so the current must bear it out
    order: int | None = None  # its place in the gateway's round

    @field_validator("role")
    @classmethod
    def _check_role(cls, role: str) -> str:
        return check_choice(role, ROLES)

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str | None) -> str | None:
        return unit and check_choice(unit.removeprefix("°"), tuple(UNITS))

    @model_validator(mode="after")
    def _check_unit_suits_role(self) -> Self:
        suitable = next(
            (u for endings, u in _UNITS_BY_ROLE_ENDING.items() if self.role.endswith(endings)), ()
        )
        if self.unit and self.unit not in suitable:
            raise ValueError(f"{self.role} takes {' or '.join(suitable) or 'no unit'}, not {self.unit}")
        return self

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        for topic in self.topic:
            check_template(topic, ("{n}", "{bank}", "{prefix}", "*", "+"))
            for path in self.path or ("",):
                numbers = (topic + path).count("{n}") + (self.n is not None)
                if numbers and self.role not in NUMBERED_ROLES:
                    raise ValueError(f"only the roles {', '.join(NUMBERED_ROLES)} are numbered")
                if numbers > 1:
                    raise ValueError("give the number once: as {n} in the topic or the path, or as `n`")
        if self.requires and not self.path:
            raise ValueError("`requires` needs a `path`")
        if self.latched and self.role in ("cell", "current", "ts", "uptime_s"):
            raise ValueError(f"a {self.role} cannot be latched; raise its max_age_s")
        if self.switch and self.role not in ("chg_fet", "dsg_fet"):
            raise ValueError("only chg_fet and dsg_fet can be a `switch`")
        return self


class Mapping(Table):
    fields: tuple[FieldSettings, ...] = ()
    settle_s: float = Field(0.5, gt=0, le=60)  # the silence that ends a round
    max_age_s: NonNegativeFloat = 30  # how long a reading stands in for those that are not sent
    padded: bool = False  # unused inputs above the last cell are sent too, as 0 or unknown
    samples_from: Annotated[str, AfterValidator(check_path)] = batches.SAMPLES  # an envelope's list
