"""Reads stamps that have no zone as local time, also where summer time begins and ends."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from difflib import get_close_matches
from itertools import pairwise
from zoneinfo import ZoneInfo, available_timezones

from services.intake import readings


def zone_named(name: str) -> tzinfo:
    """Raises `ValueError`, with the nearest name that there is."""
    if name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        nearest = get_close_matches(name, available_timezones(), n=1, cutoff=0.4) or ["Europe/Berlin"]
        raise ValueError(f"there is no zone {name!r}; did you mean {nearest[0]!r}?") from None


def local_moment(stamp: object) -> datetime | None:
    """The date and time in a stamp, if that is ISO 8601 with no zone."""
    if not isinstance(stamp, str) or readings.number(stamp) is not None:
        return None
    try:
        moment = datetime.fromisoformat(stamp.strip())
    except ValueError:
        return None
    return None if moment.tzinfo else moment


def instants(moments: Sequence[datetime], zone: tzinfo, near_ts: float, latest_ts: float) -> list[float]:
    """Unix times. A moment in the repeated or the missing hour has two, and its neighbours decide.

    Where they cannot, the last is the one nearer `near_ts`. None is after `latest_ts`, where possible.
    """
    choices = [[moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)] for moment in moments]

    def walk_from(ts: float) -> list[float]:
        path = []
        for first, second in choices:
            ts = first if abs(first - ts) <= abs(second - ts) else second
            path.append(ts)
        return path

    def oddness(path: list[float]) -> tuple[bool, float, float]:
        travelled_s = sum(abs(later - earlier) for earlier, later in pairwise(path))
        return max(path) > latest_ts, round(travelled_s), abs(path[-1] - near_ts)

    return min(map(walk_from, dict.fromkeys(choices[0])), key=oddness)
