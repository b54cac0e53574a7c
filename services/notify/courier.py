"""Takes alerts from the feed to one channel, in groups, at least once.

An alert that is silenced, or that came in a backlog, is held instead. It is sent later if it is still
firing then; if it resolves first, the channel hears of neither event.
"""

import asyncio
import time
from collections.abc import Collection

import structlog

from services.notify.book import Marks, record_of
from services.notify.channels.base import Channel, DeliveryError
from services.notify.clerk import READ_LIMIT, Clerk
from services.notify.messages import SEVERITY_RANK
from services.notify.records import HeldAlert, Space
from services.notify.retry import persist
from services.notify.settings import NotifySettings
from services.ports import FEED_POSITIONS, Backend, Registry, is_news, read_fed_event
from twin import Event, Kind

_POSITION_PREFIX = "notify.channel."
_HELD = "held"  # keyed by channel and alert id

# In multiples of `group_s`:
_LONGEST_GROUP = 18  # packs that fail together time out as far apart as their samples, up to a minute
_SETTLING = 6  # a backlog is over once it has brought no alert for this long

log = structlog.get_logger()


class Courier:
    def __init__(
        self, name: str, channel: Channel, settings: NotifySettings, backend: Backend, clerk: Clerk
    ) -> None:
        self._name, self._channel, self._settings = name, channel, settings
        self._backend, self._clerk = backend, clerk
        self._least_rank = SEVERITY_RANK[settings.channels[name].least_severity]
        self._held = Space(backend.registry, _HELD, HeldAlert)
        self._position = 0
        self._review_ts = 0.0

    async def load(self) -> None:
        """Find where the channel left off. A new one starts at the present."""
        stored = await self._backend.registry.get(FEED_POSITIONS, _POSITION_PREFIX + self._name)
        await self._save(self._clerk.position if stored is None else int(stored))

    async def keep_delivering(self) -> None:
        while True:
            # A failed round starts again from the saved position, and so takes in what has come since.
            await persist(f"channel {self._name}", self._deliver_next)
            await persist(f"channel {self._name}", self._review_held)
            await asyncio.sleep(self._settings.group_s / 5)

    async def _deliver_next(self) -> None:
        alerts, position = await self._gather()
        if alerts:
            marks, held = await self._clerk.book.marks(), set(await self._held.items())
            changes: dict[str, HeldAlert | None] = {}
            due = []
            for alert in alerts:
                key = f"{self._name}/{alert.alert_id}"
                if alert.state == "resolved" and key in held:
                    changes[key] = None
                elif alert.state == "firing" and await self._must_hold(alert, marks):
                    changes[key] = HeldAlert(alert.to_json())
                    held.add(key)
                else:
                    due.append(alert)
            await self._send(due)
            await self._held.update(changes)
        if position != self._position:
            await self._save(position)

    async def _gather(self) -> tuple[list[Event], int]:
        """The next group, and the position after it. It closes when alerts pause, or one is critical."""
        alerts: list[Event] = []
        position = self._position
        for _ in range(_LONGEST_GROUP):
            count = len(alerts)
            position = await self._read_into(alerts, position)
            urgent = any(alert.severity == "critical" for alert in alerts[:count])
            if len(alerts) in (count, self._channel.max_alerts) or urgent:
                return alerts, position
            await asyncio.sleep(self._settings.group_s)
        return alerts, await self._read_into(alerts, position)

    async def _read_into(self, alerts: list[Event], position: int) -> int:
        end = self._clerk.position
        while position < end:
            for next_position, event in await self._backend.feed.read(position, READ_LIMIT):
                if next_position > end:
                    return end
                if len(alerts) == self._channel.max_alerts:
                    return position
                position = next_position
                if (
                    event.kind == Kind.ALERT
                    and is_news(event)
                    and SEVERITY_RANK[event.severity] >= self._least_rank
                ):
                    alerts.append(event)
        return position

    async def _must_hold(self, alert: Event, marks: Marks) -> bool:
        # Age is judged when the book met the alert, so waiting for a receiver makes none stale.
        record = await self._clerk.book.record(alert.alert_id or alert.id) or record_of(
            alert, noticed_ts=alert.ts
        )
        return marks.silences(record) or record.noticed_ts - record.since > self._settings.stale_after_s

    async def _review_held(self) -> None:
        """Send the held alerts that have outlasted their silence or their backlog."""
        now, settling_s = time.time(), _SETTLING * self._settings.group_s
        if abs(now - self._review_ts) < settling_s:
            return
        mine = {key: held for key, held in (await self._held.items()).items() if _owner(key) == self._name}
        if mine:
            records, marks = await self._clerk.book.open_records(), await self._clerk.book.marks()
            settled = now - self._clerk.backlog_seen_ts > settling_s
            due = [
                key
                for key in mine
                if (record := records.get(key.rpartition("/")[2]))
                and marks.status(record) == "firing"
                and (settled or now - record.noticed_ts > self._settings.stale_after_s)
            ][: self._channel.max_alerts]
            await self._send([read_fed_event(mine[key].event_json) for key in due])
            await self._held.update(dict.fromkeys(due))
        self._review_ts = now

    async def _send(self, alerts: list[Event]) -> None:
        if not alerts:
            return
        try:
            await self._channel.send(alerts)
        except DeliveryError:
            raise
        except Exception as error:  # a library's surprise must stop no other channel, and may quote a URL
            raise DeliveryError(type(error).__name__) from None
        log.info("alerts sent", channel=self._name, count=len(alerts))

    async def _save(self, position: int) -> None:
        await self._backend.registry.update(FEED_POSITIONS, {_POSITION_PREFIX + self._name: b"%d" % position})
        self._position = position


async def forget_other_channels(registry: Registry, names: Collection[str]) -> None:
    """Drop what removed channels left behind: the feed keeps every event that a position has not passed."""
    gone = [
        key
        for key in await registry.items(FEED_POSITIONS)
        if key.startswith(_POSITION_PREFIX) and key.removeprefix(_POSITION_PREFIX) not in names
    ]
    await registry.update(FEED_POSITIONS, dict.fromkeys(gone))
    await registry.update(
        _HELD, {key: None for key in await registry.items(_HELD) if _owner(key) not in names}
    )


def _owner(held_key: str) -> str:
    return held_key.rpartition("/")[0]
