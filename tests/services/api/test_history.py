"""The routes that read history, over both stores."""

import asyncio
import csv
import io
import json
import time
from uuid import uuid4

import httpx
import pytest

from services.api.export import PAGE_ROWS
from services.storage.history import HistoryUnavailable, Page
from services.storage.settings import InfluxSettings
from tests.support.api import T0, backend_in, client_of, fetch, fetch_all, refusal, sample, trip
from tests.support.cli import packtwin
from tests.support.history import day_of_use
from tests.support.servers import InfluxDB
from twin import Event, Kind

DAY_S = 86400
LATER_COLUMNS = [
    "charger", "load", "chg_fet", "dsg_fet", "balancing", "vin", "die_temp",
    "cctl", "dctl", "bat_stat", "b0_sat", "b1_sat", "led", "clock_fault", "cell_count", "temp_count",
    "fault", "current_min", "current_max", "cell_min", "cell_max", "clock_cause",
]  # fmt: skip


@pytest.fixture(params=["sqlite", "influxdb"])
async def backend(request, tmp_path):
    influxdb = None
    if request.param == "influxdb":
        influxdb = InfluxSettings(url=request.getfixturevalue("influxdb").url, bucket=f"api_{uuid4().hex}")
    async with backend_in(tmp_path, influxdb) as backend:
        yield backend


async def download(client, path, **query):
    response = await client.get(f"/api/v1{path}", params=query)
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    return list(csv.DictReader(io.StringIO(response.text, newline="")))


async def test_events_are_filtered_and_summarised(backend, client):
    old = trip("vac-1", T0, cell=3, profile="vacuum")
    hot = trip("vac-2", T0 + DAY_S, protection="discharge_over_temp")
    recent = trip("vac-2", time.time() - 3600, cell=1)
    asleep = Event.create("vac-2", T0 + 5, Kind.SLEEP, "Asleep")
    await backend.history.write([], [old, hot, recent, asleep])

    for query, expected in [
        ({"pack": "", "kind": "", "protection": "", "start": "", "end": ""}, [recent, hot, asleep, old]),
        ({"pack": "vac-2", "kind": "trip"}, [recent, hot]),
        ({"protection": "under_voltage", "cell": 3}, [old]),
        ({"profile": "vacuum"}, [old]),
        ({"start": "-7d"}, [recent]),
        ({"start": "2023-11-14T23:13:20+01:00", "end": int(T0 + 5)}, [old]),
        ({"start": "0001-01-01", "end": "9999-12-31", "kind": "sleep"}, [asleep]),
    ]:
        assert await fetch_all(client, "/events", **query) == [json.loads(e.to_json()) for e in expected]

    for by, expected in {
        "protection": [("under_voltage", 2), ("discharge_over_temp", 1)],
        "pack": [("vac-2", 2), ("vac-1", 1)],
        "day": [("2023-11-14", 1), ("2023-11-15", 1), (time.strftime("%F", time.gmtime(recent.ts)), 1)],
    }.items():
        groups = await fetch_all(client, "/events/summary", kind="trip", by=by, limit=1)
        assert [(group["key"], group["count"]) for group in groups] == expected
    assert (await fetch(client, "/events/summary", by="pack", limit=1))["total"] == 4


async def test_superseded_events_show_only_when_asked_for_and_then_say_so(backend, client):
    wrong, right = trip(ts=T0), trip(ts=T0 + 1)
    await backend.history.write([], [wrong])
    await backend.history.supersede("vac-1", None, None, [right])
    shown = [json.loads(right.to_json()), json.loads(wrong.to_json()) | {"superseded": True}]
    for query, count in (({}, 1), ({"superseded": "true"}, 2)):
        assert await fetch_all(client, "/events", **query) == shown[:count]
        assert (await fetch(client, "/events/summary", **query))["total"] == count
        rows = await download(client, "/events.csv", **query)
        assert [list(row.items())[-1] for row in rows] == [("superseded", ""), ("superseded", "true")][:count]
    assert (await fetch(client, f"/events/{wrong.id}"))["event"] == shown[1]


async def test_a_life_is_listed_by_day_even_when_nothing_else_of_the_pack_is_left(backend, client):
    midnight = T0 // DAY_S * DAY_S
    days = [day_of_use(midnight + n * DAY_S, "vac-1", n, capacity_ah=(2.2, None)) for n in range(5)]
    await backend.history.write([], [], days)
    items = await fetch_all(client, "/packs/vac-1/life", limit=2)
    assert [item["cycles"] for item in items] == [0, 1, 2, 3, 4]
    expected = {"ts": "2023-11-14T00:00:00.000000Z", "soh": None, "capacity_ah": [2.2, None], "hot_s": 0}
    assert items[0].items() >= expected.items()
    assert await fetch_all(client, "/packs/vac-1/life", start="2023-11-15", end="2023-11-17") == items[1:3]
    assert await fetch_all(client, "/packs/vac-1/life", start="-1d") == []
    assert refusal(await client.get("/api/v1/packs/vac-2/life"))[0] == 404
    assert refusal(await client.get("/api/v1/packs/vac-1/life?cursor=x"))[0] == 422


async def test_pages_and_the_export_hold_each_of_many_simultaneous_events_once(backend, client):
    events = [trip(f"vac-{n}") for n in range(PAGE_ROWS + 20)]
    await backend.history.write([], events)
    for items in (await fetch_all(client, "/events", limit=200), await download(client, "/events.csv")):
        assert sorted(item["id"] for item in items) == sorted(event.id for event in events)
    assert (await client.get("/api/v1/events?cursor=nonsense")).status_code == 422


async def test_exported_text_cannot_become_a_formula(backend, client):
    await backend.history.write([], [trip("=1+1", message=' @a,"b"\nc', cell=2)])
    [row] = await download(client, "/events.csv")
    assert (row["pack"], row["message"], row["cell"], row["phase"]) == ("'=1+1", '\' @a,"b"\nc', "2", "")


async def test_an_export_that_fails_midway_does_not_pass_for_whole(backend, client):
    await backend.history.write([], [trip(ts=T0 + n) for n in range(PAGE_ROWS + 1)])
    read = backend.history.events

    async def first_page_only(where, limit, cursor):
        if cursor:
            raise HistoryUnavailable("the store went away")
        return await read(where, limit)

    backend.history.events = first_page_only
    with pytest.raises(httpx.RemoteProtocolError):
        await client.get("/api/v1/events.csv")


async def test_an_abandoned_export_stops_reading(backend, client):
    stopped = asyncio.Event()

    async def endless(where, limit, cursor):
        try:
            await asyncio.sleep(3600 if cursor else 0)
        except asyncio.CancelledError:
            stopped.set()
            raise
        return Page(items=[trip()], next="more")

    backend.history.events = endless
    async with client.stream("GET", "/api/v1/events.csv") as response:
        await anext(response.aiter_bytes())
    await asyncio.wait_for(stopped.wait(), 30)


async def test_old_telemetry_is_paged_downsampled_and_shown_around_an_event(backend, client):
    samples = [sample(ts=T0 + n, current=-30.0 if n == 137 else -1.0) for n in range(300)]
    event = trip(ts=T0 + 137)
    await backend.history.write([(each, 0.5) for each in samples], [event])

    points = await fetch_all(client, "/packs/vac-1/telemetry", limit=120)
    assert [point["current"] for point in points] == [each.current for each in samples]

    outline = await fetch(client, "/packs/vac-1/telemetry", points=20)
    assert (len(outline["items"]), outline["next"]) == (20, None)
    assert min(point["current"] for point in outline["items"]) == -30

    detail = await fetch(client, f"/events/{event.id}", window_s=10)
    assert detail == {"event": json.loads(event.to_json()), "telemetry": points[127:147]}

    assert await fetch_all(client, "/packs/vac-1/telemetry", start="-1h", points=20) == []
    for path in ("/packs/vac-2/telemetry", "/packs/vac-2/telemetry.csv", "/events/0123"):
        assert (await client.get(f"/api/v1{path}")).status_code == 404


async def test_exported_telemetry_fits_its_widest_sample_and_replays(backend, client, tmp_path):
    samples = [sample(ts=T0 + n) for n in range(PAGE_ROWS)] + [sample(ts=T0 + PAGE_ROWS, temps=(25.5,))]
    await backend.history.write([(each, None) for each in samples], [])
    rows = await download(client, "/packs/vac-1/telemetry.csv")
    assert list(rows[0]) == ["ts", "pack", "cell1", "cell2", "cell3", "current", "temp1", *LATER_COLUMNS]
    assert (len(rows), rows[0]["current"], rows[0]["temp1"], rows[-1]["temp1"]) == (
        len(samples),
        "-1.0",
        "",
        "25.5",
    )

    log = tmp_path / "export.csv"
    log.write_bytes(
        (await client.get("/api/v1/packs/vac-1/telemetry.csv", params={"start": T0 + 490})).content
    )
    last = json.loads(packtwin("replay", log, "--json", "--states", cwd=tmp_path).stdout.splitlines()[-1])
    assert (last["pack"], last["ts"], last["cells"]) == ("vac-1", rows[-1]["ts"], [3.7, 3.71, 3.72])


async def test_a_scan_over_too_many_days_of_samples_is_refused(backend):
    await backend.history.write([(sample(ts=T0 + day * DAY_S), None) for day in (0, 5, 11)], [])
    async with client_of(backend, max_span_days=10) as client:
        for path in ("telemetry?points=10", "telemetry.csv"):
            status, detail = refusal(await client.get(f"/api/v1/packs/vac-1/{path}"))
            assert status == 422 and "api.max_span_days" in detail
        suggested_end = detail.split()[-1].rstrip(".")
        assert len(await fetch_all(client, "/packs/vac-1/telemetry", points=10, end=suggested_end)) == 2
        assert len(await fetch_all(client, "/packs/vac-1/telemetry", points=10, start=T0 + 1)) == 2
        assert len(await fetch_all(client, "/packs/vac-1/telemetry")) == 3


async def test_while_influxdb_is_down_history_answers_503_and_the_rest_goes_on(tmp_path):
    with InfluxDB(tmp_path / "influxdb") as server:
        settings = InfluxSettings(url=server.url)
    async with backend_in(tmp_path, settings) as backend, client_of(backend) as client:
        backend.fleet.step(sample())
        for path in ("events", "events.csv", "events/summary", "packs/vac-1/telemetry"):
            status, detail = refusal(await client.get(f"/api/v1/{path}"))
            assert status == 503 and "InfluxDB" in detail
        for path in ("/api/v1/packs/vac-1", "/api/v1/fleet", "/api/v1/alerts", "/readyz", "/metrics"):
            assert (await client.get(path)).status_code == 200
