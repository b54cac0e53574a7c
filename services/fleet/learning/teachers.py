"""Chooses the packs that teach a fleet: a stratified random sample, with one lesson from each.

The strata are ages, and have equal shares, so a pilot run of old packs goes on teaching ageing among any
number of new ones. Within an age, the lowest hashes of the packs' names win. That favours neither the busy
nor the recent, needs no memory of the packs that lost, and gives the same choice in every process.
"""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b

from services.fleet.learning.records import Lesson

MOST_TEACHERS = 64  # pooling costs the square of this
# The strata's bounds. They are wide, so that packs which outlive their kind seldom get one to themselves.
_AGES_CYCLES = (4, 16, 64, 256, 1024)


def choose(lessons: Iterable[Lesson]) -> list[Lesson]:
    """Whatever their order. The strata take turns, so a share that one cannot fill goes to the others."""
    # A pack whose topic has changed may leave a younger twin behind in another partition.
    latest = {lesson.pack: lesson for lesson in sorted(lessons, key=lambda lesson: lesson.cycles)}
    turns, queue = Counter[int](), []
    for pack in sorted(latest, key=_lot):
        age = bisect(_AGES_CYCLES, latest[pack].cycles)
        turns[age] += 1
        queue.append((turns[age], -age, pack))
    return [latest[pack] for _, _, pack in sorted(queue)[:MOST_TEACHERS]]


@lru_cache(maxsize=4096)
def _lot(pack: str) -> bytes:
    return blake2b(pack.encode(errors="surrogatepass"), digest_size=16).digest()
