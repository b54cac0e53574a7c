"""MQTT topics as NATS spells them, and the partition that each belongs to."""

from collections.abc import Sequence

from services.intake.sources import SourceSettings
from services.intake.topics import without_covered

_FNV_OFFSET, _FNV_PRIME = 0x811C9DC5, 0x01000193
_MOVING_PACKS = "0"  # NATS cannot read payloads, and a pack that moves between topics must keep one twin


def subject_for(topic: str) -> str:
    """Of a topic, or of a filter with `+`."""
    return ".".join("*" if level == "+" else level.replace(".", "//") or "/" for level in topic.split("/"))


def topic_for(subject: str) -> str:
    if "/" not in subject:
        return subject.replace(".", "/")
    return "/".join("" if token == "/" else token.replace("//", ".") for token in subject.split("."))


def partition_for(pack: str, partitions: int) -> int:
    """What NATS's `partition` function makes of a level that is the pack's name: 32-bit FNV-1a."""
    digest = _FNV_OFFSET
    for byte in pack.replace(".", "//").encode(errors="surrogatepass"):
        digest = (digest ^ byte) * _FNV_PRIME & 0xFFFFFFFF
    return digest % partitions


def routes(sources: Sequence[SourceSettings], partitions: int) -> dict[str, str]:
    """For each subject to read, its partition as a subject transform spells it."""
    found: dict[str, str] = {}
    for source in sources:
        for topic_filter, pack_level in source.subscriptions():
            if source.names_packs_in_payloads:
                partition = _MOVING_PACKS
            elif pack_level is None:
                partition = str(partition_for(source.pack or source.topic.rpartition("/")[2], partitions))
            else:
                wildcard = topic_filter.split("/")[: pack_level + 1].count("+")
                partition = f"{{{{partition({partitions},{wildcard})}}}}"
            found.setdefault(topic_filter, partition)
    return {subject_for(topic_filter): found[topic_filter] for topic_filter in without_covered(found)}
