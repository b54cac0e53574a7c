"""A log file, opened: how it is read, and its samples in order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Protocol

from msgspec.structs import replace

from services.errors import UserError
from services.intake import readings
from services.intake.extremes import negated
from services.intake.limits import Rejected
from services.logs import json_lines
from services.logs.files.archives import is_workbook, unpack
from services.logs.files.delimited import delimited_table
from services.logs.files.lines import TextFile
from services.logs.files.objects import as_json
from services.logs.files.rows import HEAD_ROWS
from services.logs.files.table import find_table
from services.logs.files.workbook import open_sheet
from services.logs.options import ReadOptions
from services.logs.report import Notes, Tally, listed, quoted
from services.logs.samples import pack_name, pack_of_file
from services.logs.sign import positive_is_charge
from services.logs.slots import Slots
from services.logs.tabular import TableReader
from services.logs.times.formats import YEAR_2000_TS
from services.logs.times.order import Entry, backwards, coarse_tick_s, is_newest_first, spread_within_ticks
from services.logs.times.sequence import Origin, Sequencer
from services.logs.times.spelling import find_date_order, parse_moment
from twin import Sample


class _Reader(Protocol):
    origin: Origin
    names_packs: bool
    follows_contract: bool  # and so counts its current as packtwin does
    empty_slots: tuple[float | None, ...]  # what is written for a cell that the pack does not have

    def entries(self, tally: Tally) -> Iterator[Entry]:
        """From the top of the file, with times as the file counts them."""


@contextmanager
def open_log(path: Path, options: ReadOptions) -> Iterator["Log"]:
    with ExitStack() as cleanup:
        with _blamed_on(path):
            log = Log(path, options, cleanup)
        yield log


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    except OSError as error:
        raise UserError(f"{error.filename or path}: {error.strerror or error}") from None


class Log:
    def __init__(self, path: Path, options: ReadOptions, cleanup: ExitStack) -> None:
        self.path, self.notes, self.tally = path, Notes(), Tally()
        self.count_lines: Callable[[], int]
        self.lines_done = 0
        self._options = options
        self._reader = reader = self._open_reader(cleanup)
        self.names_packs = reader.names_packs
        self._only_pack = _checked(options.pack) if options.pack and reader.names_packs else None

        tally = Tally()
        head = [sample for _, sample in islice(self._entries(tally), HEAD_ROWS)]
        if not head:
            raise self._no_such_pack() or tally.nothing_read()
        self._newest_first = is_newest_first(head)
        if self._newest_first:
            self.notes.add("time", "newest first")
        self._tick_s = coarse_tick_s(head)
        if self._tick_s:
            self.notes.cautions.append(
                f"rows share their times, so each is placed evenly within its {self._tick_s} s"
            )
        self._slots = Slots(head, reader.empty_slots, self.notes)
        self._invert = any(sample.current is not None for sample in head) and self._must_invert()

        start_ts = _parse_start(options) if options.start else None
        self._sequencer = Sequencer(head, reader.origin, start_ts, options.timezone, self.tally)
        self.is_dated = self._sequencer.is_dated
        self.date_doubt = reader.origin.doubt
        if start_ts is not None:
            self.notes.add("time", f"oldest row at {options.start}")
        elif not self.is_dated:
            self.notes.add("time", "no date (--start gives one)")
        if self.date_doubt:
            self.notes.cautions.append(f"the log's date is not certain: {self.date_doubt}")

    def samples(self) -> Iterator[tuple[Sample, bool]]:
        """Each sample, and whether it is late: older than one before it. Can be run once."""
        with _blamed_on(self.path):
            entries = self._oldest_first()
            yield from self._sequencer.run(
                spread_within_ticks(entries, self._tick_s) if self._tick_s else entries
            )

    def _oldest_first(self) -> Iterator[Entry]:
        entries, first_line = self._entries(self.tally), 0
        for line, sample in backwards(entries) if self._newest_first else entries:
            first_line = first_line or line
            self.lines_done = abs(line - first_line)
            sample = self._slots.fit(sample)
            if self._invert:
                sample = _inverted(sample)
            yield line, sample

    def _open_reader(self, cleanup: ExitStack) -> _Reader:
        options, notes = self._options, self.notes
        pack = _checked(options.pack) if options.pack else pack_of_file(self.path)
        plain = unpack(self.path, options.member, notes, cleanup)
        if is_workbook(plain):
            sheet = open_sheet(plain, options.sheet, notes, cleanup)
            self.count_lines = sheet.count_lines
            return TableReader(find_table(sheet.rows), pack, options, notes)
        file = TextFile(plain, options.encoding, notes)
        self.count_lines = file.count_lines
        if (json_file := as_json(file)) is None:
            return TableReader(delimited_table(file, notes), pack, options, notes)
        notes.add("format", "JSON")
        if json_lines.are_samples(json_file) and not options.columns and not options.interval_s:
            return json_lines.SampleReader(json_file, pack, options, notes)
        return TableReader(json_lines.as_table(json_file), pack, options, notes)

    def _entries(self, tally: Tally) -> Iterator[Entry]:
        entries = self._reader.entries(tally)
        return (
            (entry for entry in entries if entry[1].pack == self._only_pack) if self._only_pack else entries
        )

    def _no_such_pack(self) -> UserError | None:
        packs = {sample.pack: None for _, sample in islice(self._reader.entries(Tally()), HEAD_ROWS)}
        if not packs:
            return None
        return UserError(f"no row is of the pack {self._only_pack!r}; it has {listed([*map(quoted, packs)])}")

    def _must_invert(self) -> bool:
        if (invert := self._options.invert_current) is not None:
            how = "as you said"
        elif self._reader.follows_contract:
            return False
        elif (charges := positive_is_charge(sample for _, sample in self._entries(Tally()))) is None:
            invert, how = False, "assumed; --invert-current if not"
        else:
            invert = not charges
            how = "by its effect on the voltage" + ("; --no-invert-current if not" if invert else "")
        self.notes.add("current", f"positive is {'discharge' if invert else 'charge'} ({how})")
        return invert


def _checked(pack: str) -> str:
    try:
        return pack_name(pack)
    except Rejected as error:
        raise UserError(f"--pack: {error}") from None


def _parse_start(options: ReadOptions) -> float:
    text = options.start or ""
    ts = parse_moment(text, options.date_order or find_date_order([text]), options.timezone)
    ts = readings.timestamp(text) if ts is None else ts
    if ts is None or ts < YEAR_2000_TS:
        raise UserError(f"--start {quoted(text)} should be a time since 2000, such as 2026-03-14T09:30")
    return ts


def _inverted(sample: Sample) -> Sample:
    low_a, high_a = negated(sample.current_max), negated(sample.current_min)
    return replace(sample, current=negated(sample.current), current_min=low_a, current_max=high_a)
