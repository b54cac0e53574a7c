"""A text file as numbered lines, in whatever encoding and with whatever line ends."""

import codecs
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from services.errors import UserError
from services.intake.limits import MAX_MESSAGE_BYTES
from services.logs.report import Notes
from services.text import STRAY_BYTES, detect_encoding

MAX_LINE_CHARS = MAX_MESSAGE_BYTES  # a line may hold what a message may
_HEAD_BYTES = 2**18


class TextFile:
    def __init__(self, path: Path, encoding: str | None, notes: Notes) -> None:
        self._path = path
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        self._encoding = encoding or detect_encoding(head)
        name = codecs.lookup(self._encoding).name.removesuffix("-sig")
        notes.add("format", name.upper())
        if encoding is None and not name.startswith("utf"):
            notes.cautions.append(f"the code page {name} is a guess; if names look wrong, give --encoding")

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is not blank, with its number and without its line end."""
        with self._path.open(encoding=self._encoding, errors=STRAY_BYTES) as file:
            try:
                for number, line in enumerate(iter(partial(file.readline, MAX_LINE_CHARS + 1), ""), 1):
                    if len(line) > MAX_LINE_CHARS:
                        raise UserError(f"line {number} is longer than {MAX_LINE_CHARS:,} characters")
                    # Joined files keep their byte-order marks, and a power cut leaves zeros on a card.
                    line = line.replace("\0", "").strip("\n\ufeff\x1a")
                    if line and not line.isspace():
                        yield number, line
            except UnicodeError as error:
                raise UserError(f"it is not {self._encoding} text ({error}); check --encoding") from None

    def count_lines(self) -> int:
        feeds = returns = 0
        with self._path.open("rb") as file:
            while chunk := file.read(2**20):
                feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
        return max(feeds, returns)
