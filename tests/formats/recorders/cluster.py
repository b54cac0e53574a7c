"""Records NATS's store after a crash of the cluster's only process, with work left undone at every stage."""

import tarfile
import time
from dataclasses import replace

from nats import connect

from services.simulator.designs import profiles_toml
from services.simulator.pack import SimulatedPack
from services.simulator.sensors import Sensors
from services.simulator.usage import Rest
from tests.formats.recorders import traffic
from tests.formats.recorders.scenes import VACUUM
from tests.formats.recordings import write_json
from tests.support.nats import LoneNats, member, publish
from tests.support.ordeal import Ordeal
from tests.support.receiver import Receiver
from tests.support.servers import InfluxDB, eventually

FILE = "cluster-nats.tar.xz"
PARTITIONS = 2
_RACK = replace(VACUUM, name="rack", cells=200, protector=None)
_CONFIG = f"{traffic.CONFIG}\n{profiles_toml([_RACK])}\n[notify]\ngroup_s = 0.2\nstale_after_s = 3e9\n"


def process_on(nats, influxdb, receiver, folder, config):
    channel = f'[notify.channels.hook]\nwebhook = "{receiver.url}"\n'
    return member(folder, nats, influxdb, config + channel, partitions=PARTITIONS)


async def record(target, scratch):
    with Receiver() as receiver:
        with LoneNats(scratch / "nats") as nats:
            recorded = await _crash(nats, receiver, scratch)
        with tarfile.open(target / FILE, "w:xz") as archive:
            archive.add(nats.folder / "jetstream", "jetstream", filter=_without_owner)

        # What must arrive is what the release itself makes of the store, with an empty history.
        delivered, receiver.status = len(receiver.alerts), 200
        with (
            nats,
            InfluxDB(scratch / "empty-influxdb") as influxdb,
            process_on(nats, influxdb, receiver, scratch / "successor", _CONFIG) as service,
        ):
            await _wait_for_samples(service, recorded["samples"])
            await eventually(lambda: service.metric("packtwin_backlog_samples") == 0)
            await eventually(lambda: len(receiver.alerts) > delivered)
            await eventually(lambda: service.get("fleet")["problems"] == {})
            recorded |= traffic.contents(service)
            recorded["undelivered"] = [alert["id"] for alert in receiver.alerts[delivered:]]
    write_json(target / "cluster.json.gz", recorded)


async def _crash(nats, receiver, scratch):
    messages = Ordeal(packs=9, samples_per_pack=64).messages
    checkpointed, shipped, unshipped, unconsumed, following = (
        messages[start:end] for start, end in ((0, 90), (90, 135), (135, 540), (540, 567), (567, 576))
    )
    worn, burst = traffic.worn_pack_samples(), _samples_for_a_multi_part_entry()
    with (
        InfluxDB(scratch / "influxdb") as influxdb,
        process_on(nats, influxdb, receiver, scratch / "first", _CONFIG) as service,
    ):
        await publish(nats, [*checkpointed, (traffic.WORN_PACK, worn)])
        await _wait_for_samples(service, samples := len(checkpointed) + len(worn))
        traffic.assign(service, "speaker-01", "scanner")
        service.stop()  # which checkpoints every twin
        service.start()

        await publish(nats, shipped)
        await _wait_for_samples(service, samples := samples + len(shipped))
        await eventually(lambda: service.metric("packtwin_backlog_samples") == 0)
        await eventually(lambda: receiver.alerts)
        traffic.feed_of(service)  # a pause, in which the channel's position is saved
        influxdb.kill()
        receiver.status = 503

        await publish(nats, [*unshipped, ("rack-01", burst)])
        await _wait_for_samples(service, samples := samples + len(unshipped) + len(burst))
        traffic.assign(service, "lantern-01", "speaker")
        feed = traffic.feed_of(service)
        traffic.acknowledge_one_alert_and_silence_another(service)
        assert service.metric("packtwin_backlog_samples") == len(unshipped) + len(burst)
        service.kill()

    await publish(nats, unconsumed)
    await _check_and_let_leases_lapse(nats)
    return {
        "config": _CONFIG,
        "samples": samples + len(unconsumed),
        "feed": feed,
        "delivered": [alert["id"] for alert in receiver.alerts],
        "unconsumed_from_ts": unconsumed[0][1]["ts"],
        "reassigned": ["speaker-01", "lantern-01"],
        "next_messages": following,
    }


def _samples_for_a_multi_part_entry():
    """Free of noise, so that they compress well."""
    sensors = Sensors(noise_v=0, noise_a=0, noise_c=0)
    pack = SimulatedPack("rack-01", _RACK, start_ts=round(time.time()) - 600, usage=[Rest()], sensors=sensors)
    return list(pack.samples(300, 1))


async def _wait_for_samples(service, count):
    await eventually(lambda: service.items("sources")[0]["samples"] == count)


async def _check_and_let_leases_lapse(nats):
    """Leases name the host, and no successor needs them."""
    async with await connect(nats.url) as client:
        jetstream = client.jetstream()

        async def state(stream):
            return (await jetstream.stream_info(stream)).state

        async def have_lapsed():
            return (await state("KV_packtwin_leases")).messages == 0

        await eventually(have_lapsed)
        for stream in ("inputs", "journal", "events"):
            assert (await state(f"packtwin_{stream}")).messages
        assert (await state("packtwin_journal")).bytes > 600_000, "an entry should take two messages"


def _without_owner(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", deep=False)
