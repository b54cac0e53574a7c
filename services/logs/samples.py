"""Makes a row's sample, under the same rules as a message's."""

from functools import lru_cache
from pathlib import Path
from typing import Any
from unicodedata import normalize

from services.intake import native
from services.intake.limits import MAX_PACK_NAME_CHARS, check_pack_name
from services.logs.report import Oddity, Tally
from twin import Sample

_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".log", ".dat", ".json", ".jsonl", ".ndjson", ".xlsx", ".xlsm"}
_SUFFIXES |= {".zip", ".gz"}


def to_sample(document: dict[str, Any], pack: str, ts: float, line: int, tally: Tally) -> Sample:
    """Raises `Rejected` if the document is no sample."""
    reasons: list[str] = []
    sample = native.to_sample(document, pack, ts, False, reasons.append)
    if reasons:
        tally.note(Oddity.DROPPED_KEY, line, reasons[0])
    return sample


@lru_cache(maxsize=1024)
def pack_name(text: str) -> str:
    """Raises `Rejected` for a name that the service would refuse."""
    return check_pack_name(normalize("NFC", text.strip()))  # macOS stores accents as separate characters


def pack_of_file(path: Path) -> str:
    """`vac-1.2.csv.gz` holds the pack `vac-1.2`."""
    while path.suffix.lower() in _SUFFIXES:
        path = Path(path.stem)
    name = "".join(character if character.isprintable() else "_" for character in path.name)
    return name[:MAX_PACK_NAME_CHARS].strip("-. ") or "log"
