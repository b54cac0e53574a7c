"""Profiles from flags, the timeline's forecasts, and memory."""

import tracemalloc
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from services.config import Config
from services.errors import UserError
from services.fleet.learning.fleets import Fleets
from services.logs.log import open_log
from services.logs.options import ReadOptions
from services.logs.output.timeline import Timeline
from services.logs.output.trace import MAX_SLICES, Trace
from services.logs.output.words import Clock
from services.logs.profiles import Profiles
from services.logs.replay import Step, replay
from tests.support.logs import discharge_csv, table
from twin import PackTwin, Sample
from twin.state import Eta, Forecast, TripForecast

NO_FLAGS = Profiles(Config(), (), None, None)


def test_flags_lie_over_the_configured_profile():
    config = Config(profiles={"toy": {"packs": ["toy-*"], "chemistry": "lfp", "capacity_ah": 1}})
    profiles = Profiles(config, ["ip2326, r_iset_kohm=90", "generic,uv_v=2.8"], None, 2.5)
    profile = profiles.for_pack(Sample(0, (3.3, 3.3), pack="toy-1"))
    assert (profile.name, profile.cells, profile.chemistry, profile.capacity_ah) == ("toy", 2, "lfp", 2.5)
    assert (profile.charger.r_iset_kohm, profile.protector.uv_v) == (90, 2.8)
    assert profiles.for_pack(Sample(0, (3.3, 3.3), pack="toy-2")) is profile


@pytest.mark.parametrize(
    ("parts", "complaint"),
    [
        (["HTL6305AAA,sense=5"], "sense_mohm"),
        (["HTL6305AAA,5"], "should look like"),
        (["generic", "HTL6305AAA"], "one protector"),
    ],
)
def test_a_wrong_part_flag_is_explained(parts, complaint):
    with pytest.raises(UserError, match=complaint):
        Profiles(Config(), parts, None, None)


def test_a_pack_column_that_names_every_row_is_refused(logs):
    path = logs.save(table("pack,ts,cell1", *(f"row-{n},{n},3.7" for n in range(5))))
    with open_log(path, ReadOptions()) as log, pytest.raises(UserError, match="pack=none"):
        list(replay(log, NO_FLAGS, Fleets(), max_packs=4))


def test_a_forecast_is_told_when_it_appears_when_its_wait_halves_and_when_it_goes():
    timeline, lines = Timeline(Clock(None), names_packs=False, with_states=False), []
    for ts in range(0, 1000, 10):
        eta = Eta(p10=900 - ts, p50=1000 - ts, p90=1100 - ts)
        probability = 0.9 if 100 <= ts < 700 else 0.4 if ts < 850 else 0.1
        trip = TripForecast(protection="under_voltage", cell=2, probability=probability, eta_s=eta)
        state = SimpleNamespace(forecast=Forecast(trips=[trip]))
        twin = SimpleNamespace(summary=SimpleNamespace(forecast_ts=ts), state=state)
        lines += timeline.lines(Step(Sample(ts, (3.7,)), twin, [], False))
    assert lines == [
        "+00:01:40  forecast       under voltage: cell 2 trips in 15 min (13 min to 17 min), 90% likely",
        "+00:09:20  forecast       under voltage: cell 2 trips in 7 min (6 min to 9 min), 90% likely",
        "+00:14:10  forecast       under voltage: no longer expected",
    ]


def test_a_trace_stays_small_and_keeps_a_dip_of_one_sample():
    trace, twin = Trace(cells=1), PackTwin()
    for n in range(3 * MAX_SLICES):
        trace.add(Step(Sample(n, (2.5 if n == 1234 else 3.7,)), twin, [], False))
    series = trace.series(gap_s=900)
    assert len(series["ts"]) <= 2 * MAX_SLICES
    assert (np.nanmin(series["cells"]), series["ts"][-1]) == (2.5, 3 * MAX_SLICES - 1)


@pytest.mark.parametrize("order", [list, reversed])
def test_memory_does_not_grow_with_the_log(logs, order):
    def peak_bytes(samples):
        header, *rows = discharge_csv(samples).splitlines()
        with open_log(logs.save(table(header, *order(rows))), ReadOptions()) as log:
            tracemalloc.start()
            deque(log.samples(), maxlen=0)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        return peak

    assert peak_bytes(9000) < 1.2 * peak_bytes(3000)
