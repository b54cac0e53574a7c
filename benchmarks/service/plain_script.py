"""What people write instead of packtwin: paho, json and batched influxdb-client points, with no twin.

Usage: plain_script.py MQTT_PORT CLIENT_ID INFLUXDB_URL DATABASE
"""

import json
import sys

import paho.mqtt.client as mqtt
from influxdb_client import InfluxDBClient, Point

BATCH = 5000

port, client_id, url, database = sys.argv[1:]
influxdb = InfluxDBClient(url, token="")
points = []


def on_message(client: mqtt.Client, userdata: None, message: mqtt.MQTTMessage) -> None:
    sample = json.loads(message.payload)
    point = Point("telemetry").tag("pack", message.topic.split("/")[1]).time(int(sample["ts"] * 1e9))
    for number, volts in enumerate(sample["cells"], start=1):
        point.field(f"cell{number}", float(volts))
    points.append(point.field("current", float(sample["current"])).field("temp1", float(sample["temps"][0])))
    if len(points) >= BATCH:
        # InfluxDB 1.6 has no /api/v2/write, which the client's own write API needs.
        body = "\n".join(point.to_line_protocol() for point in points).encode()
        influxdb.api_client.call_api(
            "/write",
            "POST",
            query_params=[("db", database)],
            header_params={"Content-Type": "text/plain"},
            body=body,
        )
        points.clear()


client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, clean_session=False)
client.on_connect = lambda client, *_: client.subscribe("packs/+/telemetry", qos=1)
client.on_message = on_message
client.connect("127.0.0.1", int(port))
client.loop_forever()
