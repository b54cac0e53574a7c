"""Telemetry out of InfluxDB."""

from dataclasses import replace

from services.slices import in_slices
from services.storage.history import Telemetry, TelemetryPoint
from services.storage.influx import schema
from services.storage.influx.bucket import Bucket
from services.storage.influx.select import Select
from services.storage.outline import Slices, outline
from services.storage.paging import Span

_READINGS = "/^(cell[0-9]+|temp[0-9]+|current|spread_mv|soc)$/"
_ROWS_PER_SLICE = 250


async def oldest(bucket: Bucket, pack: str, span: Span, limit: int) -> list[Telemetry]:
    rows = await bucket.query(Select("*", "telemetry", span, {"pack": pack}, limit=limit))
    return [
        schema.read_telemetry(pack, row) async for some in in_slices(rows, _ROWS_PER_SLICE) for row in some
    ]


async def outline_of(bucket: Bucket, pack: str, span: Span, limit: int) -> list[TelemetryPoint]:
    select = Select("*", "telemetry", span, {"pack": pack})
    head = await bucket.query(replace(select, limit=limit + 1))
    if len(head) <= limit:
        return [TelemetryPoint.of(*schema.read_telemetry(pack, row)) for row in head]
    tail = await bucket.query(replace(select, newest_first=True, limit=1))
    slices = Slices.covering(head[0]["time"] // 1000, (tail or head)[-1]["time"] // 1000, limit)
    rows = await bucket.query(
        replace(
            select,
            what=f"min({_READINGS}), max({_READINGS})",
            span=(slices.first_us, slices.last_us + 1),
            group_by=f"time({slices.width_us}u, {slices.first_us % slices.width_us}u) fill(none)",
        )
    )
    extremes: dict[int, dict[str, tuple[float, float]]] = {}
    for row in rows:
        of_slice = extremes.setdefault(slices.number(row["time"] // 1000), {})  # it may come in parts
        for name in (column.removeprefix("min_") for column in row if column.startswith("min_")):
            known = row[f"min_{name}"], row[f"max_{name}"], *of_slice.get(name, ())
            of_slice[name] = min(known), max(known)
    return outline(slices, extremes)[:limit]
