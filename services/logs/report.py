"""How a log was read, and what was odd in it. Nothing is guessed or left out without a word here."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum

from services.errors import UserError

_TOPICS = ("format", "table", "pack", "time", "cells", "current", "temps", "also", "unused")
_EXAMPLES = 5
_QUOTED_CHARS = 40


class Oddity(Enum):
    UNREADABLE_ROW = "unreadable, left out"
    TEXT = "of text, left out"
    UNREADABLE_VALUE = "with a value that is no number, taken as unknown"
    DROPPED_KEY = "with a fault or an extreme that does not fit, taken without it"
    DUPLICATE = "with the time of an earlier row, left out"
    LATE = "late, so not shown to the twin"
    WRONG_CLOCK = "with an absurd clock, placed by the neighbouring rows"
    RESTART = "where the timer started again, taken to follow on"


class Notes:
    """What was worked out before the first sample."""

    def __init__(self) -> None:
        self.facts: dict[str, list[str]] = {}
        self.cautions: list[str] = []

    def add(self, topic: str, fact: str, *, first: bool = False) -> None:
        facts = self.facts.setdefault(topic, [])
        facts.insert(0 if first else len(facts), fact)

    def lines(self) -> Iterator[str]:
        for topic in sorted(self.facts, key=_TOPICS.index):
            yield labelled(topic, "; ".join(self.facts[topic]))
        for caution in self.cautions:
            yield labelled("caution", caution)


class Tally:
    """What became of the rows: all are counted, and the first few of each oddity are kept."""

    def __init__(self) -> None:
        self.samples = 0
        self.counts: Counter[Oddity] = Counter()
        self.examples: defaultdict[Oddity, list[str]] = defaultdict(list)

    def note(self, oddity: Oddity, line: int, reason: str = "") -> None:
        self.counts[oddity] += 1
        if self.counts[oddity] <= _EXAMPLES:
            self.examples[oddity].append(f"line {line}: {reason}" if reason else f"line {line}")

    def nothing_read(self) -> UserError:
        reasons = self.examples[Oddity.UNREADABLE_ROW] or self.examples[Oddity.TEXT] or ["it has none"]
        return UserError(f"no row could be read ({reasons[0]})")

    def lines(self) -> Iterator[str]:
        for oddity, count in self.counts.items():
            more = ["..."] if count > _EXAMPLES else []
            yield f"  {counted(count, 'row')} {oddity.value} ({'; '.join(self.examples[oddity] + more)})"


def labelled(topic: str, fact: str) -> str:
    return f"  {topic:<9} {fact}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(text: str) -> str:
    """A file's own text, made short and safe to print."""
    return repr(text if len(text) <= _QUOTED_CHARS else text[:_QUOTED_CHARS] + "...")


def listed(names: Sequence[str], most: int = 6) -> str:
    shown = names if len(names) <= most else [*names[: most - 2], "...", names[-1]]
    return ", ".join(shown)
