"""Records one machine's data folder, and the lines that the same history has in InfluxDB."""

import gzip
import time

from services.intake.native import sample_from
from services.storage.backup import back_up
from services.storage.influx import schema
from services.storage.influx.store import lines_for
from tests.formats.recorders import traffic
from tests.formats.recordings import write_json
from tests.support.ordeal import Ordeal
from tests.support.servers import eventually
from tests.support.service import Service
from twin import Event

FILE = "backup.zip"


async def record(target, scratch):
    ordeal = Ordeal(packs=9, samples_per_pack=60)
    ordeal.messages[:0] = [(traffic.WORN_PACK, body) for body in traffic.worn_pack_samples()]
    with Service(scratch, traffic.CONFIG) as service:
        await ordeal.publish(service.mqtt_port, until_share=0.9)
        await eventually(lambda: service.metric("packtwin_samples_total") == ordeal.sent)
        service.stop()  # so that the journal holds checkpoints, and then batches after them
        service.start()
        await ordeal.publish(service.mqtt_port)
        await ordeal.assert_every_sample_is_stored(service)
        traffic.assign(service, "scanner-01", "radio")
        traffic.acknowledge_one_alert_and_silence_another(service)
        stored = traffic.contents(service) | {"messages": ordeal.messages}
        back_up(service.data_dir, target / FILE)

    events = [Event.model_validate(event) for event in stored["events"]]
    socs = {pack: iter([point["soc"] for point in points]) for pack, points in stored["telemetry"].items()}
    telemetry = [(sample_from(body, pack), next(socs[pack])) for pack, body in ordeal.messages]
    lines = [schema.marker_line(time.time()), *await lines_for(telemetry, events)]
    (target / "influxdb.lp.gz").write_bytes(gzip.compress(b"\n".join(lines)))
    write_json(target / "contents.json.gz", stored)
    (target / "packtwin.toml").write_text(traffic.CONFIG)
