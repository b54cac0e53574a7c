"""Decides where a rebuild starts, and whether it is needed at all."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from services.fleet.rebuild.past import Past
from services.fleet.rebuild.records import Backlog, LateSpan
from services.fleet.snapshots import UNCOUNTED, VERSION, Snapshot
from twin.timestamps import to_iso

_RERUN_PER_LATE_SAMPLE = 100  # on top of the limit, since a long upload is worth more than a stray sample


class Plan(NamedTuple):
    opening: Snapshot
    corrects_from_ts: float  # earlier events stand, whatever the twin raises on its way there
    present_profile_from_ts: float  # until then, the pack is under the profiles and the knowledge that it had


async def make_plan(
    past: Past, backlog: Backlog, live: Snapshot, most_samples: int
) -> tuple[Plan | None, Backlog]:
    """Also returns the backlog that is left once the plan is carried out."""
    left = replace(backlog, request=None, late=())
    plan = await _for_request(past, backlog.request.start, live) if backlog.request else None
    for number, span in enumerate(backlog.late):
        if plan and span.first_ts >= max(plan.opening.ts, plan.corrects_from_ts):
            break
        opening = await _opening(past, span.first_ts, live)
        allowed = most_samples + _RERUN_PER_LATE_SAMPLE * sum(each.samples for each in backlog.late[number:])
        unseen = await _count_unseen(past, span, opening, live, allowed)
        if unseen == 0:
            continue
        late = f"late samples from {to_iso(span.first_ts)[:19]}Z on"
        if unseen < 0:
            left = left.leaving_out(span, f"{late} cannot be placed: those around them are no longer stored")
        elif live.samples - opening.samples + unseen > allowed:
            why = f"{late} lie further back than limits.late_rerun_samples; ask for a rebuild"
            left = left.leaving_out(replace(span, samples=min(unseen, span.samples)), why)
        else:
            if plan and plan.opening.ts < opening.ts:
                opening = plan.opening
            plan = Plan(opening, -math.inf, plan.present_profile_from_ts if plan else math.inf)
            break
    return plan, left.examined_from(max(plan.opening.ts, plan.corrects_from_ts)) if plan else left


async def _for_request(past: Past, start: float | None, live: Snapshot) -> Plan | None:
    if (first_ts := await past.first_sample_ts(start, live.ts)) is None:
        return None
    from_ts = -math.inf if start is None else start
    # From `start` itself where there is an earlier sample, so as to take in a silence that spans it.
    is_oldest = start is None or await past.first_sample_ts(None, start) is None
    return Plan(await _opening(past, first_ts if is_oldest else from_ts, live), from_ts, from_ts)


async def _opening(past: Past, ts: float, live: Snapshot) -> Snapshot:
    """The newest twin that has not seen `ts`. Where there is none, a new one before the oldest sample."""
    if earlier := await past.snapshot_at_or_before(ts):
        return earlier
    later = await past.snapshot_after(ts, live.ts) or live
    if later.twin_ts < ts:  # the pack's first, or its first after a sleep that outlasted the retention
        return replace(later, ts=ts)
    oldest_ts = await past.first_sample_ts(None, ts)
    return Snapshot(
        VERSION, ts if oldest_ts is None else oldest_ts, assigned=later.assigned, declared=later.declared
    )


async def _count_unseen(past: Past, span: LateSpan, opening: Snapshot, live: Snapshot, enough: int) -> int:
    """The stored samples around the span that no twin has seen. Negative if some that one saw are gone."""
    closing = await past.snapshot_after(span.last_ts, live.ts) or live
    seen = closing.samples - opening.samples
    if seen >= UNCOUNTED // 2:
        return -1
    return await past.count_samples(opening.ts, closing.ts, seen + enough) - seen
