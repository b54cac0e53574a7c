"""The streams and buckets, created where they are missing.

NATS acknowledges an MQTT message once it is in the server's own stream, `$MQTT_msgs`. A stream that merely
listens on the topic is not waited for, and misses whatever comes while it elects a leader. So the inputs
are drawn from `$MQTT_msgs` by a durable consumer. QoS 0 never goes there, and has a listening stream.
"""

from contextlib import suppress
from typing import Any

from nats.js import JetStreamContext, api
from nats.js.errors import APIError, BucketNotFoundError, NotFoundError, ServiceUnavailableError

from services.cluster.jetstream.bucket import Bucket
from services.cluster.jetstream.connection import Connection
from services.cluster.jetstream.stream import Stream
from services.cluster.stores.subjects import routes
from services.config.cluster import ClusterSettings
from services.errors import UserError
from services.intake.sources import SourceSettings
from services.ports import Unavailable

FORMAT = 2  # format 1 is read as it is; its readers would not understand the checkpoints of 2
LEASE_S = 6.0

INPUTS, JOURNAL, EVENTS = "_packtwin.inputs", "_packtwin.journal", "_packtwin.events"
MQTT_PREFIX = "$MQTT.msgs."

_MQTT_STREAM, _QOS0_STREAM = "$MQTT_msgs", "packtwin_qos0"
_CONSUMER = "packtwin"
_NO_PEERS, _SUBJECTS_OVERLAP = 10005, 10065


class Layout:
    def __init__(self, connection: Connection, settings: ClusterSettings) -> None:
        self.partitions = settings.partitions
        self.inputs = Stream(connection, "packtwin_inputs")
        self.journal = Stream(connection, "packtwin_journal")
        self.events = Stream(connection, "packtwin_events")
        self.checkpoints = Bucket(connection, "packtwin_checkpoints")
        self.overview = Bucket(connection, "packtwin_overview")
        self.lessons = Bucket(connection, "packtwin_lessons")
        self.registry = Bucket(connection, "packtwin_registry")
        self.leases = Bucket(connection, "packtwin_leases")
        self._connection, self._settings = connection, settings

    async def prepare(self, sources: tuple[SourceSettings, ...]) -> None:
        """Create what is missing, and have NATS route these sources. Safe to repeat, from any process."""
        with self._connection.jetstream() as jetstream:
            try:
                await self._prepare_stores(jetstream)
                await self._prepare_inputs(jetstream, sources)
            except APIError as error:
                if isinstance(error, ServiceUnavailableError | NotFoundError) or error.err_code == _NO_PEERS:
                    raise
                raise UserError(f"NATS refuses packtwin's streams: {_explain(error)}") from error

    async def _prepare_stores(self, jetstream: JetStreamContext) -> None:
        wanted = {"format": str(FORMAT), "partitions": str(self.partitions)}
        journal = await self._ensure(jetstream, self.journal.name, subjects=[f"{JOURNAL}.*"], metadata=wanted)
        found = journal.metadata or {}
        _check(found, self.partitions)
        await self._ensure(jetstream, self.events.name, subjects=[f"{EVENTS}.*"])
        for store in (self.checkpoints, self.overview, self.lessons, self.registry, self.leases):
            try:
                await jetstream.key_value(store.bucket)
            except BucketNotFoundError:
                ttl = LEASE_S if store is self.leases else None
                await jetstream.create_key_value(
                    bucket=store.bucket, replicas=self._settings.replicas, direct=True, ttl=ttl
                )
        if found["format"] != wanted["format"]:
            await self._require_no_members()
            await jetstream.update_stream(journal, metadata=found | wanted)

    async def _require_no_members(self) -> None:
        """A process checks the format only as it starts, so an older one must be gone before it changes."""
        keys = self.leases.scan(self.leases.subject("member", "*"))
        latest = {stored.subject: stored.data async for stored in keys}
        if members := sorted(name.decode() for name in latest.values() if name):
            raise Unavailable(f"an older packtwin still runs on this cluster; stop {', '.join(members)}")

    async def _prepare_inputs(self, jetstream: JetStreamContext, sources: tuple[SourceSettings, ...]) -> None:
        routed, interest = routes(sources, self.partitions), api.RetentionPolicy.INTEREST
        # NATS would make it for the first MQTT client, too late for that client's first messages.
        await self._ensure(
            jetstream, _MQTT_STREAM, subjects=[f"{MQTT_PREFIX}>"], retention=interest, allow_direct=False
        )
        origins = [await _tap(jetstream, _MQTT_STREAM, MQTT_PREFIX, routed)]
        if self._settings.qos0:
            found = await self._ensure(
                jetstream, _QOS0_STREAM, subjects=list(routed), retention=interest, no_ack=True
            )
            if found.subjects != list(routed):
                await jetstream.update_stream(found, subjects=list(routed))
            origins.append(await _tap(jetstream, _QOS0_STREAM, "", routed))
        found = await self._ensure(jetstream, self.inputs.name, sources=origins)
        if found.sources != origins:
            await jetstream.update_stream(found, sources=origins)
        if not self._settings.qos0:
            with suppress(NotFoundError):
                await jetstream.delete_stream(_QOS0_STREAM)

    async def _ensure(self, jetstream: JetStreamContext, name: str, **settings: Any) -> api.StreamConfig:
        """A stream that exists is left as it is, with whatever its operator has changed."""
        try:
            return (await jetstream.stream_info(name)).config
        except NotFoundError:
            config = api.StreamConfig(name=name, num_replicas=self._settings.replicas, allow_direct=True)
            return (await jetstream.add_stream(config, **settings)).config


async def _tap(
    jetstream: JetStreamContext, stream: str, prefix: str, routed: dict[str, str]
) -> api.StreamSource:
    """Make a consumer that holds each message until the inputs have it. Returns the source that reads it."""
    delivery = f"_packtwin.tap.{stream.lstrip('$')}"
    filters = [prefix + subject for subject in routed]
    try:
        in_place = (await jetstream.consumer_info(stream, _CONSUMER)).config.filter_subjects == filters
    except NotFoundError:
        in_place = False
    if not in_place:
        await jetstream.add_consumer(
            stream,
            durable_name=_CONSUMER,
            deliver_subject=delivery,
            filter_subjects=filters,
            ack_policy=api.AckPolicy.FLOW_CONTROL,
            flow_control=True,
            idle_heartbeat=1,
            max_ack_pending=20_000,
        )
    # One subject a partition: NATS reads far more slowly by a wildcard over a subject for each pack.
    transforms = [
        api.SubjectTransform(prefix + subject, f"{INPUTS}.{partition}")
        for subject, partition in routed.items()
    ]
    return api.StreamSource(
        stream, subject_transforms=transforms, consumer=api.StreamConsumerSource(_CONSUMER, delivery)
    )


def _check(found: dict[str, str], partitions: int) -> None:
    if found.get("format") not in [str(known) for known in range(1, FORMAT + 1)]:
        raise UserError(
            f"the streams in NATS have format {found.get('format')}; this packtwin reads up to {FORMAT}"
        )
    if found.get("partitions") != str(partitions):
        raise UserError(
            f"cluster.partitions is {partitions}, but the streams in NATS were made with "
            f"{found.get('partitions')}, which cannot change"
        )


def _explain(error: APIError) -> str:
    if error.err_code == _SUBJECTS_OVERLAP:
        return (
            "a source's topics overlap another stream's subjects. Start its topic with a fixed level, "
            'as in "site/{pack}", or set cluster.qos0 = false'
        )
    if "replicas" in str(error.description):
        return f"{error.description}; see cluster.replicas"
    return str(error.description)
