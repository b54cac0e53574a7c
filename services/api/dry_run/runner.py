"""Runs a dry run beside the live service, within bounds."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from math import inf

from services.api.dry_run.comparison import Comparison
from services.api.dry_run.report import DryRun
from services.ports import Unavailable
from services.storage.history import EventFilter, History, Telemetry
from twin import Event, Kind, Profile
from twin.timestamps import to_iso

MAX_PACKS = 200
MAX_S = 45.0  # under the minute after which clients and proxies tend to give up

_LEAST_SHARE = 10_000  # samples for a pack; fewer would seldom hold a whole run
_PAGE = 500
_SLICE_S = 0.002


@dataclass(frozen=True)
class Question:
    packs: Sequence[str]
    present: Profile
    trial: Profile
    start: float | None = None
    end: float | None = None


@dataclass
class _Examined:
    """How far one pack's samples were run."""

    samples: int = 0
    first_ts: float = 0.0
    stopped_ts: float | None = None  # of the first sample that a bound left out
    last_ts: float = 0.0


class DryRunner:
    """One at a time, so that dry runs together take no more of the process than one does."""

    def __init__(self, history: History, max_samples: int) -> None:
        self._history, self._max_samples = history, max_samples
        self._running = asyncio.Lock()

    async def run(self, question: Question) -> DryRun:
        if self._running.locked():
            raise Unavailable(f"Another dry run is under way, and ends within {MAX_S:g} s.")
        async with self._running:
            return await self._run(question, deadline=time.monotonic() + MAX_S)

    async def _run(self, question: Question, deadline: float) -> DryRun:
        report = DryRun(trial=question.trial.model_dump(mode="json", exclude_defaults=True))
        # By hash, the packs that fit within the bounds are a fair draw, and the same each time.
        waiting = sorted(question.packs, key=lambda pack: blake2b(pack.encode()).digest())[:MAX_PACKS]
        left_out = len(question.packs) - len(waiting)
        cut_short: dict[str, float] = {}
        contradicting = unseen_ends = 0
        while waiting and (left := self._max_samples - report.samples) and time.monotonic() < deadline:
            share = min(left, max(left // len(waiting), _LEAST_SHARE))
            pack, comparison = waiting.pop(), Comparison(question.present, question.trial)
            examined = await self._examine(pack, question, comparison, share, deadline)
            if examined.stopped_ts is not None:
                cut_short[pack] = examined.stopped_ts
            if not examined.samples:
                continue
            recorded = await self._recorded(pack, examined.first_ts, examined.stopped_ts or question.end)
            report.add(recorded, comparison.present_trips, comparison.findings(recorded))
            report.packs += 1
            report.samples += examined.samples
            report.first_ts = min(report.first_ts or examined.first_ts, examined.first_ts)
            report.last_ts = max(report.last_ts or 0.0, examined.last_ts)
            contradicting += comparison.contradicts_profile
            unseen_ends += comparison.unseen_ends

        left_out += len(waiting)
        report.complete = not (left_out or cut_short)
        if not report.complete:
            report.caveats.append(self._bounds_caveat(len(question.packs), left_out, cut_short))
        if unseen_ends:
            runs = "1 run" if unseen_ends == 1 else f"{unseen_ends:,} runs"
            report.caveats.append(f"{runs} ended in silence. A jam that cut the power there is in no count.")
        report.caveats += _profile_caveats(question, contradicting)
        return report

    async def _examine(
        self, pack: str, question: Question, comparison: Comparison, share: int, deadline: float
    ) -> _Examined:
        examined, cursor = _Examined(), None
        while True:
            page = await self._history.samples(pack, question.start, question.end, _PAGE, cursor)
            taken = page.items[: share - examined.samples] if time.monotonic() < deadline else []
            if taken:
                await _step_in_slices(comparison, taken)
                examined.samples += len(taken)
                examined.first_ts, examined.last_ts = examined.first_ts or taken[0][0].ts, taken[-1][0].ts
            if len(taken) < len(page.items):
                examined.stopped_ts = page.items[len(taken)][0].ts
                return examined
            if (cursor := page.next) is None:
                if (
                    min(question.end or inf, time.time()) - examined.last_ts
                    > question.present.offline_after_s
                ):
                    comparison.end_in_silence()
                return examined

    async def _recorded(self, pack: str, start: float, end: float | None) -> list[Event]:
        where = EventFilter(pack=pack, kind=Kind.TRIP, start=start, end=end)
        page = await self._history.events(where, _PAGE)
        trips = page.items
        while page.next:
            page = await self._history.events(where, _PAGE, page.next)
            trips += page.items
        return trips

    def _bounds_caveat(self, packs: int, left_out: int, cut_short: dict[str, float]) -> str:
        bounds = (
            f"A dry run stops at {self._max_samples:,} samples (api.max_dry_run_samples), "
            f"{MAX_PACKS} packs or {MAX_S:g} s."
        )
        if packs == len(cut_short) == 1:
            return f"{bounds} Start another at {to_iso(*cut_short.values())} for the rest."
        return (
            f"{bounds} Of {packs:,} packs it left out {left_out:,}, "
            f"and the later samples of {len(cut_short):,}; a shorter span covers more."
        )


async def _step_in_slices(comparison: Comparison, telemetry: Sequence[Telemetry]) -> None:
    """Rests for as long as it works, since intake needs many turns of the event loop for each batch."""
    pause_at = time.monotonic() + _SLICE_S
    for sample, _ in telemetry:
        comparison.step(sample)
        if time.monotonic() >= pause_at:
            await asyncio.sleep(_SLICE_S)
            pause_at = time.monotonic() + _SLICE_S


def _profile_caveats(question: Question, contradicting: int) -> list[str]:
    present, trial, caveats = question.present, question.trial, []
    if contradicting:
        whose = "1 pack" if contradicting == 1 else f"{contradicting} packs"
        caveats.append(f"The samples of {whose} do not match the present profile, on which this rests.")
    if present.protector is None and trial.protector is not None:
        caveats.append("The present profile names no protector, so only the recorded cuts are known.")
    if trial.charger != present.charger:
        caveats.append("Another charger would have charged differently. Only its limits were tried.")
    return caveats
