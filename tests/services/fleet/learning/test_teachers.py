import random
from collections import Counter

from services.fleet.learning.records import Lesson
from services.fleet.learning.teachers import MOST_TEACHERS, choose


def lessons(prefix, count, cycles, is_measured=True):
    return [Lesson("fleet", f"{prefix}-{number}", cycles, is_measured) for number in range(count)]


def kinds(chosen):
    return Counter(lesson.pack.split("-")[0] for lesson in chosen)


def test_a_few_old_packs_stay_among_any_number_of_new_ones():
    chosen = choose(lessons("pilot", 12, 700) + lessons("new", 20_000, 2))
    assert kinds(chosen) == {"pilot": 12, "new": MOST_TEACHERS - 12}


def test_a_few_deep_cyclers_stay_among_any_number_in_shallow_use():
    assert (
        kinds(choose(lessons("deep", 5, 30) + lessons("shallow", 5000, 30, is_measured=False)))["deep"] == 5
    )


def test_ages_share_alike_and_a_lot_has_its_share_of_its_age():
    fleet = lessons("old", 5000, 700) + lessons("usual", 9000, 30) + lessons("odd", 1000, 30)
    chosen = kinds(choose(fleet))
    assert chosen["old"] == chosen["usual"] + chosen["odd"] == MOST_TEACHERS / 2
    assert chosen["odd"] < 9


def test_neither_order_nor_repeats_nor_partitions_change_the_choice():
    fleet = lessons("a", 300, 1) + lessons("b", 300, 100)
    shuffled = random.Random(0).sample(fleet + fleet[:1] * 500, 1100)
    by_partition = [lesson for start in range(4) for lesson in choose(fleet[start::4])]
    assert choose(fleet) == choose(shuffled) == choose(by_partition)


def test_a_pack_has_one_lesson_its_oldest_self():
    old, young = Lesson("fleet", "a", 90), Lesson("fleet", "a", 3)
    assert choose([old, young]) == choose([young, old]) == [old]
