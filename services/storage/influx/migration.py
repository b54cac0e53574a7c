"""Brings a new bucket, or one of schema 1, to the present schema.

No sample or event is rewritten. Each step can be repeated, also by several processes at once.
"""

import time
from collections.abc import AsyncIterator

from services.slices import in_slices
from services.storage.influx import schema
from services.storage.influx.dialects import Influx1
from services.storage.influx.select import Select
from services.storage.paging import ALL_TIME

INDEXES_OF_SCHEMA_1 = ("packtwin_events_by_kind", "packtwin_events_by_pack")

_DAYS_PER_WRITE = 200


async def stored_version(dialect: Influx1) -> int:
    """0 for a bucket that has no marker."""
    rows = await dialect.query(Select("version", schema.MARKER, ALL_TIME))
    return max((row["version"] for row in rows), default=0)


async def writes(dialect: Influx1) -> AsyncIterator[list[bytes]]:
    """Every hour that may have events is marked as needing a digest. The schema's marker goes last."""
    if dialect.needs_digests:
        ledger = await dialect.query(Select("written_ts", schema.LEDGER, ALL_TIME, {"holds": "events"}))
        async for days in in_slices([row["time"] // schema.DAY_NS for row in ledger], _DAYS_PER_WRITE):
            yield schema.revision_lines(day * 24 + hour for day in days for hour in range(24))
    yield [schema.marker_line(time.time())]
