"""What each source has delivered, and what it has had rejected or doubted."""

from collections import deque

import structlog
from pydantic import BaseModel

from twin.timestamps import Timestamp

log = structlog.get_logger()

_RECENT_REJECTS = 20
_LOG_LINES, _LOG_WINDOW_S = 10, 60.0
_SHOWN_TOPIC_CHARS = 256


class Reject(BaseModel):
    ts: Timestamp
    topic: str
    reason: str


class SourceReport(BaseModel):
    format: str
    topic: str
    samples: int
    rejected: int
    recent_rejects: list[Reject]  # the newest first
    doubted: int = 0  # samples were kept, but a key was dropped, or a time or a name had to be assumed
    recent_doubts: list[Reject] = []
    repeated: int = 0  # messages known to have come before, and dropped


class _Complaints:
    """A count and the latest few of one kind. The log names some in each minute, and counts the rest."""

    def __init__(self, verb: str, source_topic: str) -> None:
        self.count = 0
        self._verb, self._source_topic = verb, source_topic
        self._recent: deque[tuple[float, str, str]] = deque(maxlen=_RECENT_REJECTS)
        self._window_end_ts = 0.0
        self._in_window = 0

    def add(self, topic: str, received_ts: float, reason: str) -> None:
        topic = topic[:_SHOWN_TOPIC_CHARS]
        self.count += 1
        self._recent.appendleft((received_ts, topic, reason))
        self.close_window(received_ts)
        if not self._in_window:
            self._window_end_ts = received_ts + _LOG_WINDOW_S
        self._in_window += 1
        if self._in_window <= _LOG_LINES:
            log.warning(f"message {self._verb}", topic=topic, reason=reason)

    def close_window(self, now_ts: float) -> None:
        if now_ts >= self._window_end_ts:
            if (left_out := self._in_window - _LOG_LINES) > 0:
                log.warning(f"more messages {self._verb}", source=self._source_topic, count=left_out)
            self._in_window = 0

    def recent(self) -> list[Reject]:
        return [Reject(ts=ts, topic=topic, reason=reason) for ts, topic, reason in self._recent]


class Tally:
    def __init__(self, source_format: str, source_topic: str) -> None:
        self.samples = self.repeated = 0
        self._format, self._topic = source_format, source_topic
        self._rejects = _Complaints("rejected", source_topic)
        self._doubts = _Complaints("doubted", source_topic)

    def reject(self, topic: str, received_ts: float, reason: str) -> None:
        self._rejects.add(topic, received_ts, reason)

    def doubt(self, topic: str, received_ts: float, reason: str) -> None:
        self._doubts.add(topic, received_ts, reason)

    def close_window(self, now_ts: float) -> None:
        """Once the log's window has passed, say how many lines it left out."""
        self._rejects.close_window(now_ts)
        self._doubts.close_window(now_ts)

    def report(self) -> SourceReport:
        return SourceReport(
            format=self._format,
            topic=self._topic,
            samples=self.samples,
            rejected=self._rejects.count,
            recent_rejects=self._rejects.recent(),
            doubted=self._doubts.count,
            recent_doubts=self._doubts.recent(),
            repeated=self.repeated,
        )
