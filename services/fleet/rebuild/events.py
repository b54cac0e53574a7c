"""Sets a rerun's events against the stored ones, and words the difference for the feed.

People know an alert by its id, which is that of the event that fired it. Where a rerun finds that an open
alert began at another time, the alert keeps its id. So it is not sent again, and stays acknowledged.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping
from hashlib import blake2b
from typing import Literal, NamedTuple

from services.ports import Amendment
from services.storage.history import SupersededEvent
from twin import Event, Kind, PackTwin, checkpoint
from twin.events import Rule
from twin.health.alerts import OpenAlert

_MOST_SHIFT_S = 60.0


class Difference(NamedTuple):
    twin: bytes  # the rerun's, with its alerts under the ids that people know
    standing: list[Event]  # all the pack's events, as far back as the stored ones were given
    changed: list[Event]  # those of them that are new, or read otherwise
    superseded: list[Event]
    added: int
    amendments: list[Amendment]


class _Open(NamedTuple):
    rule: Rule
    alert: OpenAlert

    @property
    def subject(self) -> tuple[object, ...]:
        return self.rule, self.alert.first.key, self.alert.severity


def compare(
    live: PackTwin,
    rerun: PackTwin,
    raised: list[Event],
    stored: Mapping[str, Event],
    corrects_from_ts: float,
    was_examined: Callable[[Event], bool],
) -> Difference:
    """`stored` has the live twin's events by id, the superseded too."""
    before = {key: event for key, event in stored.items() if not isinstance(event, SupersededEvent)}
    announced = {each.alert.id: each for each in _open_in(checkpoint.decode(live.save(), live.profile))}
    memories = checkpoint.decode(rerun.save(), rerun.profile)
    known_as = _known_ids(raised, _open_in(memories), announced, before)
    for _, alert in (still_open := _open_in(memories)):
        alert.id = known_as.get(alert.id, alert.id)
    raised = [
        event.model_copy(update={"alert_id": known_as[event.alert_id]})
        if event.alert_id in known_as
        else event
        for event in raised
    ]

    after = {event.id: event for event in raised if event.ts >= corrects_from_ts}
    superseded = {key: event for key, event in before.items() if key not in after and was_examined(event)}
    unheard = _without_shifted([new for key, new in after.items() if key not in stored], superseded.values())
    writer = _Amendments(rerun, raised, stored)
    return Difference(
        twin=checkpoint.encode(memories, rerun.profile),
        standing=[event for key, event in (before | after).items() if key not in superseded],
        changed=[
            new for key, new in after.items() if key not in before or before[key].to_json() != new.to_json()
        ],
        superseded=list(superseded.values()),
        added=len(after.keys() - before.keys()),
        amendments=list(writer.between(announced, {each.alert.id: each for each in still_open}, unheard)),
    )


def _open_in(memories: checkpoint.Memories) -> list[_Open]:
    by_rule = memories.alerts.open if memories.alerts else {}
    return [_Open(rule, alert) for rule, alerts in by_rule.items() for alert in alerts.values()]


def _known_ids(
    raised: list[Event], still_open: list[_Open], announced: Mapping[str, _Open], before: Mapping[str, Event]
) -> dict[str | None, str]:
    """By the rerun's id for an alert, the id that people know it by, where that is another."""
    own = {event.alert_id for event in raised if event.alert_id} | {each.alert.id for each in still_open}
    known_as: dict[str | None, str] = {
        key: earlier  # from an earlier rebuild
        for key in own
        if key in before and (earlier := before[key].alert_id) and earlier not in own
    }
    taken = own | set(known_as.values())
    unmatched = {each.subject: key for key, each in announced.items() if key not in taken}
    for each in still_open:
        if known_as.get(each.alert.id, each.alert.id) not in announced and each.subject in unmatched:
            known_as[each.alert.id] = unmatched[each.subject]
    return known_as


def _without_shifted(new: list[Event], superseded: Iterable[Event]) -> list[Event]:
    """A trip between two samples is dated by the model, so a rerun may move it a little. That is no news."""

    def sort_of(event: Event) -> tuple[object, ...]:
        return event.kind, event.protection, event.phase, event.rule, event.state

    times: dict[tuple[object, ...], list[float]] = {}
    for event in sorted(superseded, key=lambda event: event.ts):
        times.setdefault(sort_of(event), []).append(event.ts)
    shifted = set()
    for event in new:
        near = times.get(sort_of(event), [])
        at = bisect_left(near, event.ts - _MOST_SHIFT_S)
        if event.state != "resolved" and at < len(near) and near[at] <= event.ts + _MOST_SHIFT_S:
            del near[at]
            shifted.add(event.alert_id or event.id)
    return [event for event in new if (event.alert_id or event.id) not in shifted]


class _Amendments:
    def __init__(self, twin: PackTwin, raised: list[Event], stored: Mapping[str, Event]) -> None:
        self._twin, self._stored = twin, stored
        self._raised = {(event.alert_id, event.state): event for event in raised if event.alert_id}

    def between(
        self, announced: Mapping[str, _Open], still_open: Mapping[str, _Open], unheard: list[Event]
    ) -> Iterable[Amendment]:
        for event in unheard:
            if event.kind is not Kind.ALERT:
                yield Amendment.of(event, "added")
            elif event.alert_id not in announced and event.alert_id not in still_open:
                yield Amendment.of(event, "past")
        for key, each in announced.items():
            if key not in still_open:
                yield self._closing(each)
        for key, each in still_open.items():
            if key not in announced:
                yield Amendment.of(self._firing(each), "added")
            elif each.alert.since_ts != announced[key].alert.since_ts:
                yield Amendment.of(self._firing(each), "redated")

    def _closing(self, each: _Open) -> Amendment:
        if resolved := self._raised.get((each.alert.id, "resolved")):
            return Amendment.of(self._as_news(resolved), "added")
        ts = max(each.alert.since_ts, self._twin.ts or 0)
        message = f"Withdrawn after a second look at the samples: {each.alert.first.message}"
        return Amendment.of(self._word(each, ts, "resolved", message, "withdrawn"), "withdrawn")

    def _firing(self, each: _Open) -> Event:
        alert = each.alert
        if fired := self._raised.get((alert.id, "firing")):
            return self._as_news(fired)
        return self._word(each, alert.since_ts, "firing", alert.first.message, alert.first.reason)

    def _word(
        self, each: _Open, ts: float, state: Literal["firing", "resolved"], message: str, reason: str | None
    ) -> Event:
        """An event for the feed alone."""
        alert = each.alert
        return Event(
            id=self._new_id(alert.id + state),
            pack=self._twin.summary.pack,
            ts=ts,
            kind=Kind.ALERT,
            message=message,
            profile=self._twin.profile.name,
            protection=alert.first.protection,
            cell=alert.first.cell,
            reason=reason,
            rule=each.rule,
            state=state,
            severity=alert.severity,
            alert_id=alert.id,
        )

    def _as_news(self, event: Event) -> Event:
        """Receivers drop repeats by id, so an event that holds again after being taken back needs another."""
        return event.model_copy(update={"id": self._new_id(event.id)}) if event.id in self._stored else event

    def _new_id(self, seed: str) -> str:
        return blake2b(seed.encode() + self._twin.save(), digest_size=10).hexdigest()
