"""Records one machine's data folder, and the points that the same traffic leaves in InfluxDB."""

import gzip

import httpx
from influxdb_client import Point

from services.storage.backup import back_up
from tests.formats.recorders import traffic
from tests.formats.recordings import write_json
from tests.support.ordeal import Ordeal
from tests.support.servers import InfluxDB, eventually
from tests.support.service import Service

FILE = "backup.zip"
_FIELD_TYPES = {"float": float, "integer": int, "string": str, "boolean": bool}


async def record(target, scratch):
    ordeal = Ordeal(packs=9, samples_per_pack=60)
    ordeal.messages[:0] = [(traffic.WORN_PACK, body) for body in traffic.worn_pack_samples()]
    with Service(scratch / "on-sqlite", traffic.CONFIG) as service:
        stored = await _run(service, ordeal)
        back_up(service.data_dir, target / FILE)

    with InfluxDB(scratch / "influxdb") as influxdb:
        with Service(scratch / "on-influxdb", traffic.CONFIG, influxdb=influxdb) as service:
            twice = await _run(service, ordeal)
        assert all(twice[key] == stored[key] for key in ("events", "telemetry")), "both hold one history"
        lines = "\n".join(_lines_in(influxdb, service.bucket))

    (target / "influxdb.lp.gz").write_bytes(gzip.compress(lines.encode()))
    write_json(target / "contents.json.gz", stored | {"messages": ordeal.messages})
    (target / "packtwin.toml").write_text(traffic.CONFIG)


async def _run(service, ordeal):
    ordeal.sent = 0
    await ordeal.publish(service.mqtt_port, until_share=0.9)
    await eventually(lambda: service.metric("packtwin_samples_total") == ordeal.sent)
    service.stop()  # so that the journal holds checkpoints, and then batches after them
    service.start()
    await ordeal.publish(service.mqtt_port)
    await ordeal.assert_every_sample_is_stored(service)
    traffic.assign(service, "scanner-01", "radio")
    traffic.acknowledge_one_alert_and_silence_another(service)
    return traffic.contents(service)


def _lines_in(influxdb, database):
    """Every point as line protocol, whatever the schema."""

    def ask(statement):
        parameters = {"db": database, "q": statement, "epoch": "ns"}
        answer = httpx.get(f"{influxdb.url}/query", params=parameters, timeout=30, trust_env=False)
        return answer.raise_for_status().json()["results"][0]["series"]

    # JSON does not tell a whole float from an integer.
    types = {measurement["name"]: dict(measurement["values"]) for measurement in ask("SHOW FIELD KEYS")}
    for series in ask("SELECT * FROM /.*/ GROUP BY *"):
        name, (_, *keys) = series["name"], series["columns"]
        for time_ns, *values in series["values"]:
            fields = {
                key: _FIELD_TYPES[types[name][key]](value)
                for key, value in zip(keys, values, strict=True)
                if value is not None
            }
            point = {"measurement": name, "tags": series.get("tags", {}), "fields": fields, "time": time_ns}
            yield Point.from_dict(point).to_line_protocol()
