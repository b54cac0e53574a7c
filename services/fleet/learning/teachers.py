"""Chooses the packs that teach a fleet: a stratified random sample, with one lesson from each.

The strata are by age and by whether a pack has cycled deep, and have equal shares. So a pilot run of old
packs goes on teaching ageing among any number of new ones, and a few deep cycles count among shallow use.

Within a stratum, the lowest hashes of the packs' names win. That favours neither the busy nor the recent,
needs no memory of the packs that lost, and gives the same choice in every process.
"""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b

from services.fleet.learning.records import Lesson

MOST_TEACHERS = 64  # pooling costs the square of this
# These are far apart, so that packs which outlive their kind seldom get a stratum to themselves.
_AGES_CYCLES = (4, 16, 64, 256, 1024)


def choose(lessons: Iterable[Lesson]) -> list[Lesson]:
    """Whatever their order. The strata take turns, so a share that one cannot fill goes to the others."""
    # A pack whose topic has changed may leave a younger twin behind in another partition.
    latest = {lesson.pack: lesson for lesson in sorted(lessons, key=lambda lesson: lesson.cycles)}
    turns, queue = Counter[tuple[bool, int]](), []
    for pack in sorted(latest, key=_lot):
        stratum = latest[pack].is_measured, bisect(_AGES_CYCLES, latest[pack].cycles)
        turns[stratum] += 1
        queue.append((turns[stratum], stratum, pack))
    return [latest[pack] for _, _, pack in sorted(queue)[:MOST_TEACHERS]]


@lru_cache(maxsize=4096)
def _lot(pack: str) -> bytes:
    return blake2b(pack.encode(errors="surrogatepass"), digest_size=16).digest()
