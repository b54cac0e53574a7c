"""What is wrong with a process's commit loops, in the words that the API and the dashboard show."""

from collections.abc import Collection, Iterator
from itertools import islice

from services.fleet.loop import CommitLoop
from services.fleet.shipper import Shipper

_MOST_NAMED = 3


def problems_of(loops: Collection[CommitLoop], shipper: Shipper, **others: str | None) -> dict[str, str]:
    """By component, with the `others` that the caller knows of."""
    found = others | {
        "journal": next((loop.problem for loop in loops if loop.problem), None),
        "history": shipper.problem,
        "checkpoints": "; ".join(_checkpoint_problems(loops)),
        "rebuilds": "; ".join(_rebuild_problems(loops)),
    }
    return {component: problem for component, problem in found.items() if problem}


def _checkpoint_problems(loops: Collection[CommitLoop]) -> Iterator[str]:
    if outage := next((loop.checkpointer.problem for loop in loops if loop.checkpointer.problem), None):
        yield outage
    if unsavable := [pack for loop in loops for pack in loop.fleet.unsavable]:
        yield f"cannot save {_some_of(unsavable)}, and the log has the cause"
    if unreadable := {pack: lost for loop in loops for pack, lost in loop.fleet.unreadable.items()}:
        sections = ", ".join(sorted(set().union(*unreadable.values())))
        yield f"what was saved of {_some_of(unreadable)} could not all be read; started afresh: {sections}"
    if fleets := sorted({fleet for loop in loops for fleet in loop.fleet.learning.unreadable}):
        yield f"part of what was learnt for {_some_of(fleets)} could not be read, and is learnt again"


def _rebuild_problems(loops: Collection[CommitLoop]) -> Iterator[str]:
    if outage := next((loop.rebuilder.problem for loop in loops if loop.rebuilder.problem), None):
        yield f"rebuilds and late samples wait for the history: {outage}"
    if troubled := [pack for loop in loops for pack in loop.fleet.rebuilds.troubled]:
        yield f"not all the samples of {_some_of(troubled)} are examined; each rebuild has its cause"


def _some_of(names: Collection[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(islice(names, _MOST_NAMED)) + (f" and {more:,} more" if more > 0 else "")
