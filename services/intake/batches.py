"""What a message holds: one document, a list of them, or an envelope around a list."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from services.intake import readings
from services.intake.limits import MAX_SAMPLES_PER_MESSAGE, Rejected, check_pack_name

SAMPLES, UPTIME = "samples", "uptime_s"

Doubt = Callable[[str], None]  # is told why a key was dropped


class Batch(NamedTuple):
    documents: list[object]
    envelope: object = None


def check_size(samples: Sequence[object]) -> None:
    if not samples:
        raise Rejected("the list holds no samples")
    if len(samples) > MAX_SAMPLES_PER_MESSAGE:
        raise Rejected(f"more than {MAX_SAMPLES_PER_MESSAGE:,} samples in one message")


def batch_in(parsed: object, path: str = SAMPLES) -> Batch | None:
    """`None` for a document that is neither a list nor has one at `path`. An envelope's may be empty."""
    if isinstance(parsed, list):
        check_size(parsed)
        return Batch(parsed)
    if not isinstance(documents := at_path(parsed, path), list):
        return None
    if documents:
        check_size(documents)
    return Batch(documents, parsed)


def at_path(node: object, path: str) -> object:
    """What lies at dotted keys and list positions, or `None`."""
    for key in path.split("."):
        if isinstance(node, dict):
            node = node.get(key)
        elif isinstance(node, list) and key.isdecimal() and int(key) < len(node):
            node = node[int(key)]
        else:
            return None
    return node


def uptime_in(document: object, doubt: Doubt) -> float | None:
    value = at_path(document, UPTIME)
    if (uptime_s := readings.uptime(value)) is None and not readings.is_unknown(value):
        doubt(f"`{UPTIME}` should be seconds, from 0 up")
    return uptime_s


def pack_name(value: object) -> str:
    """A name that a payload gives, as text or as a whole number. Raises `Rejected`."""
    if type(value) is int:
        return check_pack_name(str(value))
    if readings.is_unknown(value):
        raise Rejected("the payload does not name the pack")
    if not isinstance(value, str):
        raise Rejected("the pack's name should be text or a whole number")
    return check_pack_name(value.strip())
