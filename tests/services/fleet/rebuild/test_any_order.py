"""Whatever the order of arrival, and whenever the service dies, it ends as an in-order delivery does."""

import asyncio
import itertools
import os

from hypothesis import strategies as st

from services.ports import is_news
from tests.support.history import DAY, T0, for_examples
from tests.support.rebuilds import cut_short, evening, new_pack

EXAMPLES = int(os.environ.get("TEST_EXAMPLES", "12"))
SAMPLES = cut_short(evening()) + evening(T0 + DAY)
PAUSES = st.sampled_from(["none", "settle", "checkpoint", "crash", "crash"])


@st.composite
def deliveries(draw):
    """Chunks in any order, some of them twice, each with what follows it and how soon."""
    cuts = sorted(draw(st.sets(st.integers(1, len(SAMPLES) - 1), min_size=1, max_size=5)))
    chunks = [range(*ends) for ends in itertools.pairwise([0, *cuts, len(SAMPLES)])]
    if draw(st.booleans()):  # every other sample comes by another way
        first = chunks.pop(draw(st.integers(0, len(chunks) - 1)))
        chunks += filter(None, [first[::2], first[1::2]])
    chunks += draw(st.lists(st.sampled_from(chunks), max_size=2))
    return [(chunk, draw(PAUSES), draw(st.floats(0, 0.25))) for chunk in draw(st.permutations(chunks))]


def assert_people_know_what_is_open(fed, state):
    assert len({event.id for event in fed}) == len(fed)
    firing = set()
    for event in filter(is_news, fed):
        if event.state:
            assert (event.alert_id in firing) == (event.state == "resolved")
            firing ^= {event.alert_id}
    assert firing == {alert.id for alert in state.alerts}


async def test_any_order_of_arrival_with_repeats_and_crashes(either):
    async def check(delivery):
        pack = new_pack()
        async with either() as bench:
            head = await bench.running.feed.head()
            for chunk, pause, after_s in delivery:
                await bench.send(pack, [SAMPLES[number] for number in chunk])
                if pause == "settle":
                    await bench.settle()
                elif pause != "none":
                    await asyncio.sleep(after_s)
                    await (bench.restart() if pause == "crash" else bench.loop.checkpointer.save_all())
            await bench.settle()
            await bench.assert_as_in_order(pack, SAMPLES)
            assert_people_know_what_is_open(await bench.fed(pack, head), state := bench.fleet.state(pack))
            assert bench.running.problems() == {}
            await bench.restart()
            assert bench.fleet.state(pack) == state
            await bench.running.stop()

    await for_examples(deliveries(), check, EXAMPLES)
