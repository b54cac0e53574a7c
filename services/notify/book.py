"""Every alert that is open or lately resolved, with what people have done about it."""

import asyncio
import heapq
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from itertools import islice
from operator import attrgetter
from typing import Literal

from pydantic import BaseModel

from services.errors import UserError
from services.notify.records import RECORDS_A_TURN, AlertRecord, Mark, Space
from services.ports import Amendment, Registry
from twin.events import Event, Protection, Rule, Severity
from twin.timestamps import Timestamp

Status = Literal["firing", "acknowledged", "silenced", "resolved"]
OPEN: tuple[Status, ...] = ("firing", "acknowledged", "silenced")

KEEP_RESOLVED_S = 30 * 86_400
MAX_RESOLVED = 10_000
GRACE_S = 600  # however many there are, the channels get this long to look an alert up

_order = attrgetter("since", "id")


class Alert(BaseModel):
    id: str  # that of the event that fired it
    pack: str
    profile: str | None
    rule: Rule
    severity: Severity
    protection: Protection | None
    cell: int | None
    message: str
    since: Timestamp
    status: Status
    resolved_at: Timestamp | None
    acknowledged_at: Timestamp | None
    silenced_until: Timestamp | None
    note: str | None


class AlertPage(BaseModel):
    items: list[Alert]
    next: str | None


class Marks:
    """People's acknowledgements and silences at one moment."""

    def __init__(self, acknowledgements: dict[str, Mark], silences: dict[str, Mark], now: float) -> None:
        self._acknowledgements = acknowledgements
        self._silences = {subject: mark for subject, mark in silences.items() if (mark.until_ts or 0) > now}

    def silences(self, record: AlertRecord) -> bool:
        return bool(self._silences) and record.subject in self._silences

    def status(self, record: AlertRecord) -> Status:
        if record.resolved_ts is not None:
            return "resolved"
        if self.silences(record):
            return "silenced"
        return "acknowledged" if record.id in self._acknowledgements else "firing"

    def alert(self, record: AlertRecord) -> Alert:
        acknowledgement, silence = self._acknowledgements.get(record.id), self._silences.get(record.subject)
        noted = [mark for mark in (acknowledgement, silence) if mark and mark.note]
        return Alert(
            id=record.id,
            pack=record.pack,
            profile=record.profile,
            rule=record.rule,
            severity=record.severity,
            protection=record.protection,
            cell=record.cell,
            message=record.message,
            since=record.since,
            status=self.status(record),
            resolved_at=record.resolved_ts,
            acknowledged_at=acknowledgement.ts if acknowledgement else None,
            silenced_until=silence.until_ts if silence else None,
            note=max(noted, key=lambda mark: mark.ts).note if noted else None,
        )


class AlertBook:
    """Holds nothing itself, so every process of a cluster may have one. Calls may raise `Unavailable`."""

    def __init__(self, registry: Registry, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        # A record is written to `resolved` before it leaves `open`, so readers look in the opposite order.
        self._open = Space(registry, "alerts", AlertRecord)
        self._resolved = Space(registry, "resolved", AlertRecord)
        self._acknowledgements = Space(registry, "acknowledgements", Mark)
        self._silences = Space(registry, "silences", Mark)

    async def list(
        self,
        *,
        status: Collection[Status] = (),
        pack: str | None = None,
        profile: str | None = None,
        rule: Rule | None = None,
        severity: Severity | None = None,
        limit: int = 100,
        cursor: str | None = None,
    ) -> AlertPage:
        """The alerts that match every filter given, newest first."""
        before = _read_cursor(cursor) if cursor else None
        records = await self.open_records()
        if not status or "resolved" in status:
            records |= await self._resolved.items()
        marks = await self.marks()

        def matches(record: AlertRecord) -> bool:
            return (
                pack in (None, record.pack)
                and profile in (None, record.profile)
                and rule in (None, record.rule)
                and severity in (None, record.severity)
                and (before is None or _order(record) < before)
                and (not status or marks.status(record) in status)
            )

        found: list[AlertRecord] = []
        remaining = reversed(records.values())  # mostly newest first, which spares the heap
        while chunk := [*islice(remaining, RECORDS_A_TURN)]:
            found = heapq.nlargest(limit + 1, [*found, *filter(matches, chunk)], key=_order)
            await asyncio.sleep(0)
        page = found[:limit]
        return AlertPage(
            items=[marks.alert(record) for record in page],
            next=f"{page[-1].since!r}_{page[-1].id}" if len(found) > limit else None,
        )

    async def counts(self) -> dict[Status, int]:
        """How many alerts are open, by status."""
        counted = Counter(map((await self.marks()).status, (await self.open_records()).values()))
        return {status: counted[status] for status in OPEN}

    async def get(self, alert_id: str) -> Alert | None:
        record = await self.record(alert_id)
        return (await self.marks()).alert(record) if record else None

    async def acknowledge(self, alert_id: str, note: str | None = None) -> Alert | None:
        """Note that someone has the alert in hand. `None` if there is no such alert."""
        if await self.record(alert_id):
            await self._acknowledgements.update({alert_id: Mark(ts=self._clock(), note=note)})
        return await self.get(alert_id)

    async def silence(self, alert_id: str, until: float | None, note: str | None = None) -> Alert | None:
        """Mute the alert and its repeats on that pack until a time, or with `None` end the silence."""
        now = self._clock()
        if until is not None and until <= now:
            raise UserError("a silence must end in the future")
        if record := await self.record(alert_id):
            mark = None if until is None else Mark(ts=now, note=note, until_ts=until)
            await self._silences.update({record.subject: mark})
        return await self.get(alert_id)

    async def record(self, alert_id: str) -> AlertRecord | None:
        return await self._open.get(alert_id) or await self._resolved.get(alert_id)

    async def open_records(self) -> dict[str, AlertRecord]:
        return await self._open.items()

    async def marks(self) -> Marks:
        return Marks(await self._acknowledgements.items(), await self._silences.items(), self._clock())

    async def fold(self, events: Iterable[Event]) -> None:
        """Enter alert events. Entering one again changes nothing. Only the notifier calls this."""
        changed: dict[str, AlertRecord] = {}
        reopened: set[str] = set()  # by a rebuild, if they had been resolved
        for event in events:
            if (alert_id := event.alert_id) is None:
                continue
            record = changed.get(alert_id) or await self.record(alert_id) or record_of(event, self._clock())
            if event.state == "resolved":
                record.resolved_ts = event.ts
            elif isinstance(event, Amendment) and event.amendment == "redated":
                record.since, record.message, record.cell = event.ts, event.message, event.cell
            elif isinstance(event, Amendment) and event.amendment == "added":
                record = record_of(event, self._clock())
                reopened.add(alert_id)
            changed[alert_id] = record
        resolved = {key: record for key, record in changed.items() if record.resolved_ts is not None}
        await self._resolved.update(resolved)
        await self._open.update(changed | dict.fromkeys(resolved))
        await self._resolved.update(dict.fromkeys(reopened - resolved.keys()))

    async def prune(self) -> None:
        """Forget old resolved alerts, and marks that no longer apply. Only the notifier calls this."""
        now = self._clock()
        acknowledged = await self._acknowledgements.items()
        still_open = await self.open_records()
        resolved = await self._resolved.items()
        ended = {key: max(record.resolved_ts or 0, record.noticed_ts) for key, record in resolved.items()}
        recent = (key for key, ts in ended.items() if ts > now - KEEP_RESOLVED_S)
        kept = set(heapq.nlargest(MAX_RESOLVED, recent, key=ended.__getitem__))
        kept.update(key for key, record in resolved.items() if record.noticed_ts > now - GRACE_S)
        await self._resolved.update(dict.fromkeys(resolved.keys() - kept))
        await self._acknowledgements.update(dict.fromkeys(acknowledged.keys() - kept - still_open.keys()))
        silences = await self._silences.items()
        await self._silences.update(
            {key: None for key, mark in silences.items() if (mark.until_ts or 0) < now}
        )


def record_of(event: Event, noticed_ts: float) -> AlertRecord:
    """All that one event tells of its alert."""
    assert event.alert_id and event.rule and event.severity
    return AlertRecord(
        id=event.alert_id,
        pack=event.pack,
        profile=event.profile,
        rule=event.rule,
        severity=event.severity,
        protection=event.protection,
        cell=event.cell,
        message=event.message,
        since=event.ts,
        noticed_ts=noticed_ts,
        resolved_ts=event.ts if event.state == "resolved" else None,
    )


def _read_cursor(cursor: str) -> tuple[float, str]:
    since, _, alert_id = cursor.partition("_")
    try:
        return float(since), alert_id
    except ValueError:
        raise UserError("cursor: should be the `next` of an earlier page") from None
