"""Whether silence is a pack's habit, as a tool's is, or a fault, as an always-on bank's is."""

from __future__ import annotations

from math import exp
from typing import TYPE_CHECKING

import msgspec

if TYPE_CHECKING:
    from twin.profile import Profile
    from twin.sample import Sample

_HOUR_S, _DAY_S = 3600.0, 86_400.0
_REMEMBERED_S = 30 * _DAY_S  # of reporting, after which earlier habits count for 1/e
_PORTABLE_AH = 15.0  # over a tool's or a bicycle's, under the smallest banks'
_LONGEST_OUTING_S = 6 * _HOUR_S  # a use and a charge
_HABIT_SILENCES = 1.5  # two, less what has been forgotten of the first
_HABIT_SHARE = {True: 0.02, False: 0.25}  # of its time spent silent, by whether it is portable
_AT_WORK_C = 0.2
_LONGEST_USUAL_STRETCH_S = 1.5 * _DAY_S
_UNUSUAL_STRETCH = 3.0  # times the longest before


class Presence(msgspec.Struct, gc=False, omit_defaults=True):
    """A stretch is a time of reporting, from one silence to the next."""

    since_ts: float  # the start of the present stretch
    # Of the earlier ones, and the silences after them:
    silences: float = 0.0
    heard_s: float = 0.0
    silent_s: float = 0.0
    longest_stretch_s: float = 0.0

    def resume(self, last_ts: float, ts: float) -> None:
        stretch_s = max(last_ts - self.since_ts, 0.0)
        kept = exp(-stretch_s / _REMEMBERED_S)
        self.since_ts, self.silences = ts, kept * self.silences + 1
        self.heard_s, self.silent_s = kept * self.heard_s + stretch_s, kept * self.silent_s + ts - last_ts
        self.longest_stretch_s = max(kept * self.longest_stretch_s, stretch_s)

    def sleeps(self, profile: Profile, last: Sample) -> bool:
        """Whether a silence after `last` is to be expected. In doubt it is not: a dead bank costs more."""
        if profile.sleeps is not None:
            return profile.sleeps
        stretch_s, portable = last.ts - self.since_ts, _is_portable(profile)
        if portable and max(stretch_s, self.longest_stretch_s) < _LONGEST_OUTING_S:
            return True
        if self.silences < _HABIT_SILENCES:
            return False
        if portable and -(last.current or 0.0) > _AT_WORK_C * (profile.capacity_ah or 1.0):
            return True  # it may report for days on its dock, and fall silent after each use
        heard_s = self.heard_s + stretch_s
        return (
            stretch_s < max(_UNUSUAL_STRETCH * self.longest_stretch_s, _DAY_S)
            and heard_s < _LONGEST_USUAL_STRETCH_S * (self.silences + 1)
            and self.silent_s >= _HABIT_SHARE[portable] * (self.silent_s + heard_s)
        )


def _is_portable(profile: Profile) -> bool:
    if profile.capacity_ah:
        return profile.capacity_ah <= _PORTABLE_AH
    return any(chip and chip.part != "generic" for chip in (profile.protector, profile.charger))
