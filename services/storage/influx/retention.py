"""The ledger of days in InfluxDB 1 and 2, and the dropping of those that have expired."""

from itertools import groupby

from services.storage.days import DAY_US, Series, cutoffs, is_expired
from services.storage.influx import schema
from services.storage.influx.bucket import Bucket
from services.storage.influx.migration import INDEXES_OF_SCHEMA_1
from services.storage.influx.select import Select
from services.storage.paging import ALL_TIME, LATEST_US, Span, span_us
from services.storage.settings import RetentionSettings

_MEASUREMENTS = {"telemetry": (schema.SNAPSHOTS, "telemetry"), "events": ("events", schema.DIGESTS)}


async def ledger(bucket: Bucket, series: Series, span: Span) -> dict[int, int]:
    """When each day that the span touches was last written to, oldest day first."""
    to_days_end = span[0], min(-(-span[1] // DAY_US) * DAY_US, LATEST_US)
    rows = await bucket.query(Select("written_ts", schema.LEDGER, to_days_end, {"holds": series}))
    return {row["time"] // schema.DAY_NS: row["written_ts"] for row in rows}


async def drop_expired(bucket: Bucket, retention: RetentionSettings, now_ts: float) -> None:
    """By deleting, since a retention policy would take events and other writers' points too."""
    for series, cutoff_ts in cutoffs(retention, now_ts):
        written = await ledger(bucket, series, span_us(None, cutoff_ts))
        verdicts = {day: is_expired(day, written_ts, cutoff_ts) for day, written_ts in written.items()}
        for expired, run in groupby(verdicts, verdicts.get):
            if expired:
                days = list(run)
                await _drop(bucket, series, (days[0] * DAY_US, (days[-1] + 1) * DAY_US))


async def drop_old_indexes(bucket: Bucket) -> None:
    for measurement in INDEXES_OF_SCHEMA_1:
        if await bucket.query(Select("ts_us, is_event", measurement, ALL_TIME, limit=1)):
            await bucket.delete(measurement, ALL_TIME)


async def _drop(bucket: Bucket, series: Series, span: Span) -> None:
    """The ledger goes last, so that a drop that is cut short is done again."""
    for measurement in _MEASUREMENTS[series]:
        await bucket.delete(measurement, span)
    await bucket.delete(schema.LEDGER, span, {"holds": series})
