"""Samples from JSON lines: packtwin's own directly, and any other objects by way of a table."""

from collections.abc import Iterator

from services.intake import readings
from services.intake.limits import Rejected
from services.logs.columns.numbers import UNKNOWN_WORDS
from services.logs.files.objects import Document, JsonFile
from services.logs.files.rows import Row
from services.logs.files.table import Table
from services.logs.options import ReadOptions
from services.logs.report import Notes, Oddity, Tally, quoted
from services.logs.samples import pack_name, to_sample
from services.logs.times.formats import Base, TimeFormat, numeric_date_format, spelled_format
from services.logs.times.order import Entry
from services.logs.times.sequence import Origin

_MAX_DEPTH = 6
_MAX_COLUMNS = 4096


def are_samples(file: JsonFile) -> bool:
    own = sum("ts" in document and isinstance(document.get("cells"), list) for _, document in file.head)
    return 3 * own >= len(file.head)


class SampleReader:
    """Reads packtwin's own format, in which each line may have other fields and other cells."""

    follows_contract = True
    empty_slots: tuple[float | None, ...] = ()

    def __init__(self, file: JsonFile, pack: str, options: ReadOptions, notes: Notes) -> None:
        self._file, self._default_pack = file, pack
        head = file.head
        stamps = [_stamp(document) for _, document in head]
        self._time = (
            spelled_format(stamps, lambda: (_stamp(found) for _, found in file.documents(Tally())), options)
            or numeric_date_format(stamps, readings.number, False, False, options.timezone)
            or TimeFormat(Base.START, "elapsed, in s", readings.number)
        )
        self.origin = Origin(self._time.base)
        self.names_packs = any("pack" in document for _, document in head)
        notes.add("time", f"'ts': {self._time.spelling}")

    def entries(self, tally: Tally) -> Iterator[Entry]:
        for line, document in self._file.documents(tally):
            try:
                if (seconds := self._time.read(stamp := _stamp(document))) is None:
                    raise Rejected(f"{quoted(stamp)} is no time" if stamp else "`ts` is missing")
                pack = pack_name(_spell(document.get("pack")) or self._default_pack)
                sample = to_sample(document, pack, seconds, line, tally)
            except Rejected as error:
                tally.note(Oddity.UNREADABLE_ROW, line, str(error))
                continue
            if text := _first_unreadable(document):
                tally.note(Oddity.UNREADABLE_VALUE, line, quoted(text))
            yield line, sample


def as_table(file: JsonFile) -> Table:
    """A column for each path in the head's objects, such as `battery.cells.1`."""
    paths = (path for _, document in file.head for path, _ in _flatten(document))
    names = list(dict.fromkeys(paths))[:_MAX_COLUMNS]

    def row(line: int, document: Document) -> Row:
        values = dict(_flatten(document))
        return Row(line, [values.get(name, "") for name in names])

    return Table(
        preamble=[],
        header=Row(0, names),
        names=names,
        head=[row(*entry) for entry in file.head],
        rows=lambda tally: (row(*entry) for entry in file.documents(tally)),
    )


def _flatten(value: object, path: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    if isinstance(value, (dict, list)) and depth < _MAX_DEPTH:
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flatten(inner, f"{path}.{key}" if path else str(key), depth + 1)
    else:
        yield path, _spell(value)


def _stamp(document: Document) -> str:
    return _spell(document.get("ts"))


def _spell(value: object) -> str:
    return str(value) if isinstance(value, (str, int, float)) else ""


def _first_unreadable(document: Document) -> str | None:
    temps = document.get("temps")
    for value in (
        *document["cells"],
        document.get("current"),
        *(temps if isinstance(temps, list) else [temps]),
    ):
        is_word = isinstance(value, str) and readings.number(value) is None
        if is_word and str(value).strip().casefold() not in UNKNOWN_WORDS:
            return str(value)
    return None
