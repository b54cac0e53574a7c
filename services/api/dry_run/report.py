"""A dry run's answer."""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import BaseModel, Field

from services.api.dry_run.comparison import Finding, cause_of
from twin import Event, Protection
from twin.timestamps import Timestamp

Verdict = Literal["fewer", "no_more", "same", "no_fewer", "more", "cannot_tell"]


class Trips(BaseModel):
    recorded: int = Field(0, description="In the history now.")
    present: int = Field(0, description="Found anew under the present profile.")
    at_least: int = Field(0, description="Under the trial: those that the data shows.")
    at_most: int | None = Field(0, description="With those of which it cannot tell; `null` for any number.")

    def count(self, finding: Finding) -> None:
        self.at_least += finding.doubt is None
        self.at_most = None if self.at_most is None or finding.countless else self.at_most + 1

    def compare(self) -> Verdict:
        if self.at_least > self.present:
            return "more"
        if self.at_most is not None and self.at_most < self.present:
            return "fewer"
        if self.at_most == self.present:
            return "same" if self.at_least == self.present else "no_more"
        return "no_fewer" if self.at_least == self.present else "cannot_tell"


class ProtectionTrips(Trips):
    protection: Protection
    cannot_tell: list[str] = Field([], description="Why `at_most` is not `at_least`.")


class DryRun(BaseModel):
    verdict: Verdict = Field("cannot_tell", description="The trial's trips against the present profile's.")
    answer: str = Field("No stored sample lies in that span.", description="The verdict as a sentence.")
    trips: Trips = Field(default_factory=Trips)
    protections: list[ProtectionTrips] = []
    packs: int = Field(0, description="Those whose samples were run.")
    samples: int = 0
    first_ts: Timestamp | None = None
    last_ts: Timestamp | None = None
    complete: bool = Field(True, description="False if it stopped at a bound, which `caveats` names.")
    caveats: list[str] = []
    trial: dict[str, Any] = Field(description="The profile that was tried.")

    def add(self, recorded: Iterable[Event], present: Iterable[Event], findings: Iterable[Finding]) -> None:
        """Count one pack's trips."""
        for trip in recorded:
            self.trips.recorded += 1
            self._row(cause_of(trip)).recorded += 1
        for trip in present:
            self.trips.present += 1
            self._row(cause_of(trip)).present += 1
        for finding in findings:
            row = self._row(finding.protection)
            self.trips.count(finding)
            row.count(finding)
            if finding.doubt and finding.doubt not in row.cannot_tell:
                row.cannot_tell.append(finding.doubt)
        self.protections.sort(key=lambda row: list(Protection).index(row.protection))
        self.verdict = self.trips.compare()
        self.answer = (
            f"{_ANSWERS[self.verdict]}: {_range(self.trips)}, against {self.trips.present} at present."
        )

    def _row(self, protection: Protection) -> ProtectionTrips:
        row = next((row for row in self.protections if row.protection == protection), None)
        if row is None:
            self.protections.append(row := ProtectionTrips(protection=protection))
        return row


_ANSWERS: dict[Verdict, str] = {
    "fewer": "It would have tripped less",
    "no_more": "It would have tripped no more, and the data cannot tell whether less",
    "same": "It would have tripped as often",
    "no_fewer": "It would have tripped no less, and the data cannot tell whether more",
    "more": "It would have tripped more",
    "cannot_tell": "The data cannot tell",
}


def _range(trips: Trips) -> str:
    sure = "1 trip" if trips.at_least == 1 else f"{trips.at_least} trips"
    if trips.at_most is None:
        return f"{sure} for sure and perhaps more"
    return sure if trips.at_most == trips.at_least else f"{trips.at_least} to {trips.at_most} trips"
