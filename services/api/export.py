"""CSV downloads, streamed a page at a time."""

import csv
import io
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from typing import Any, TypeVar

import msgspec
from fastapi.responses import StreamingResponse

from services.formulas import disarmed
from services.slices import in_slices
from services.storage.history import Page

Item = TypeVar("Item")

PAGE_ROWS = 500
CSV_CONTENT: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}

_SLICE_ROWS = 100


async def csv_download(
    filename: str,
    header: Sequence[str],
    read_page: Callable[[str | None], Awaitable[Page[Item]]],
    to_row: Callable[[Item], Iterable[object]],
) -> StreamingResponse:
    """The first page is read before answering, so a store that is down gives a 503 and not an empty file.

    A later failure breaks the connection, so a part is never taken for the whole.
    """

    async def chunks(page: Page[Item]) -> AsyncIterator[str]:
        yield _lines([header])
        while True:
            async for items in in_slices(page.items, _SLICE_ROWS):
                yield _lines(map(to_row, items))
            if page.next is None:
                return
            page = await read_page(page.next)

    headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
    return StreamingResponse(chunks(await read_page(None)), media_type="text/csv", headers=headers)


def _lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_spelled, row) for row in rows)
    return text.getvalue()


def _spelled(cell: object) -> object:
    """Flags and lists as in JSON, so that `[]` differs from the empty field of an unknown."""
    if isinstance(cell, bool | tuple):
        return msgspec.json.encode(cell).decode()
    return disarmed(cell) if isinstance(cell, str) else cell
