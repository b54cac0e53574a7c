"""Turns messages into inputs, whatever their source's format. It has no I/O, and never raises."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from services.intake.clocks.bursts import Bursts
from services.intake.inputs import Input, Message
from services.intake.limits import MAX_MESSAGE_BYTES, Rejected
from services.intake.mapping.reader import MappedReader
from services.intake.memory import Memories, Memory
from services.intake.reader import NativeReader, Reader, Route
from services.intake.sources import NATIVE, SourceSettings
from services.intake.tally import Reject, SourceReport, Tally
from services.intake.topics import without_covered
from twin import Profile

__all__ = ["Decoder", "Reject", "SourceReport"]

_MAX_ROUTES = 200_000
_MAX_ROUTED_TOPIC_CHARS = 256


class Decoder:
    """A message belongs to the first source that maps its topic. Any other is dropped unread."""

    def __init__(
        self,
        sources: Sequence[SourceSettings],
        profile_for: Callable[[str], Profile | None] = lambda _: None,
        recalled: Mapping[str, Memory] | None = None,
        newest_ts_of: Callable[[str], float | None] = lambda _: None,
    ) -> None:
        """`recalled` is what the memos of earlier decoders add up to."""
        filters = (subscription.filter for source in sources for subscription in source.subscriptions())
        self.subscriptions: list[str] = without_covered(filters)
        self._bursts = bursts = Bursts(Memories(recalled or {}, newest_ts_of), self._tally_for)
        self._readers: list[Reader] = [
            NativeReader(source, bursts)
            if source.format == NATIVE
            else MappedReader(source, bursts, profile_for)
            for source in sources
        ]
        self._routes: dict[str, tuple[Any, ...]] = {}

    def decode(self, messages: Iterable[Message]) -> list[Input]:
        inputs: list[Input] = []
        routes = self._routes
        for message in messages:
            if (route := routes.get(message.topic) or self._find_route(message)) is None:
                continue
            read, context, tally = route
            try:
                if len(message.payload) > MAX_MESSAGE_BYTES:
                    raise Rejected(f"the message is larger than {MAX_MESSAGE_BYTES // 2**20} MiB")
                read(context, message, inputs)
            except Rejected as error:
                tally.reject(message.topic, message.received_ts, str(error))
            except Exception as error:  # the broker would redeliver the message for ever
                tally.reject(
                    message.topic,
                    message.received_ts,
                    f"a bug in packtwin: {type(error).__name__} while decoding",
                )
        return inputs

    def flush(self, now_ts: float) -> list[Input]:
        """Samples whose burst of messages has ended by `now_ts`."""
        inputs: list[Input] = []
        for reader in self._readers:
            reader.flush(now_ts, inputs)
            reader.tally.close_window(now_ts)
        self._bursts.flush(now_ts, inputs)
        return inputs

    def reports(self) -> list[SourceReport]:
        return [reader.tally.report() for reader in self._readers]

    def _tally_for(self, topic: str) -> Tally:
        """A restart may have taken the topic's source away."""
        route = self._routes.get(topic) or self._find_route(Message(topic, b"", 0.0))
        return route[2] if route else Tally("", topic)

    def _find_route(self, message: Message) -> Route | None:
        for reader in self._readers:
            try:
                route = reader.route_for(message.topic)
            except Rejected as error:
                reader.tally.reject(message.topic, message.received_ts, str(error))
                return None
            if route is not None:
                if len(self._routes) >= _MAX_ROUTES:
                    self._routes.clear()
                if len(message.topic) <= _MAX_ROUTED_TOPIC_CHARS:
                    self._routes[message.topic] = tuple(route)  # a plain one unpacks faster
                return route
        return None
