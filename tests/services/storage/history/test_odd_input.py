"""An empty store, made-up cursors and awkward text."""

import time

import pytest

from services.storage.history import BadCursor, EventFilter
from tests.support.history import (
    AWKWARD_TEXT,
    DAY,
    T0,
    all_days,
    all_events,
    all_points,
    counts,
    event,
    sample,
)


async def test_a_new_store_answers_every_query_with_nothing(history):
    assert await all_events(history) == []
    assert await history.event("0" * 20) is None
    assert await counts(history, "day") == await counts(history, "pack") == []
    assert await all_points(history) == await all_days(history) == []
    assert await history.supersede("p", None, None) == 0
    assert await history.telemetry_outline("p", T0, T0 + DAY, 10) == []
    assert await history.write([], []) == 0
    await history.expire(time.time())


@pytest.mark.parametrize("cursor", ["nonsense", "1_", "9" * 16 + "_a", "9" * 400, "1 OR 1=1", "١٢"])
async def test_a_made_up_cursor_is_refused(history, cursor):
    with pytest.raises(BadCursor):
        await history.events(EventFilter(), 10, cursor)
    with pytest.raises(BadCursor):
        await history.samples("p", None, None, 10, cursor)


async def test_any_text_stays_text(history):
    events = [event(pack=text, message=text, profile=text, reason=text, part=text) for text in AWKWARD_TEXT]
    assert await history.write([sample(pack=text) for text in AWKWARD_TEXT], events) == 0
    for text, expected in zip(AWKWARD_TEXT, events, strict=True):
        assert await all_events(history, pack=text) == [expected]
        assert await all_events(history, profile=text) == [expected]
        assert await history.event(expected.id) == expected
        assert len(await all_points(history, text)) == 1
    assert await counts(history, "pack") == [(text, 1) for text in sorted(AWKWARD_TEXT)]
    assert await all_points(history, "other") == []
