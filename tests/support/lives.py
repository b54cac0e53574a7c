"""Whole lives of single simulated cells, a cycle a day. They share no physics with the twin."""

from random import Random

from services.simulator.cell import Cell
from twin import PackTwin, Profile, Sample

START_TS, DAY_S, PERIOD_S = 1_780_012_800.0, 86_400, 30  # from midnight, UTC
RATED_AH, CUT_OFF_V = 2.0, 2.8
PROFILE = Profile(
    name="lamp",
    cells=1,
    chemistry="nmc",
    capacity_ah=RATED_AH,
    protector={"part": "generic", "uv_v": CUT_OFF_V},
)


class CycledCell:
    """Feeds its own twin. `health` and `ohm` may be changed between cycles."""

    def __init__(self, name="lamp-1", health=1.0, ohm=0.04, chemistry="nmc", fleet=None, profile=PROFILE):
        self.name, self.ts, self.temp_c = name, START_TS, 25.0
        self.cell = Cell(chemistry, RATED_AH, ohm, 1.0, Random(name))
        self.health = health
        self.twin = PackTwin(profile)
        self.twin.learn_from(fleet)
        self.is_heard = lambda amps: True
        self.days = {}

    @property
    def health(self):
        return self.cell.capacity_ah / RATED_AH

    @health.setter
    def health(self, share):
        self.cell.capacity_ah = share * RATED_AH

    def flow(self, amps):
        self.ts += PERIOD_S
        self.cell.advance(amps, PERIOD_S, self.temp_c)
        volts = self.cell.volts(amps)
        if self.is_heard(amps):
            self.twin.step(Sample(self.ts, (round(volts, 3),), amps, (self.temp_c,), self.name))
            self.days |= {day.ts: day for day in self.twin.pop_days()}
        return volts

    def rest(self, seconds=300):
        for _ in range(seconds // PERIOD_S):
            self.flow(0.0)

    def discharge(self, amps=2.0, until_soc=-1.0):
        """Gives the relative error of the forecast, and whether its interval held, at each quarter."""
        self.rest(90)
        forecasts = []
        while self.flow(-amps) > CUT_OFF_V and self.cell.soc > until_soc:
            trips = self.twin.state.forecast.trips if self.is_heard(-amps) else []
            forecasts.append((self.ts, trips[0].eta_s if trips else None))
        end_ts = self.ts - PERIOD_S / 2
        self.rest()
        read = [forecasts[len(forecasts) * quarter // 4] for quarter in (1, 2, 3)]
        return [
            (abs(eta.p50 / (end_ts - ts) - 1), eta.p10 < end_ts - ts < eta.p90) for ts, eta in read if eta
        ]

    def charge(self, until_soc=2.0):
        amps = 1.5
        while amps > 0.07 and self.cell.soc < until_soc:
            amps = min(1.5, amps, 0.7 * (4.2 - self.cell.inner_v) / self.cell.ohm + 0.25 * amps)
            self.flow(amps)
        self.rest()

    def sleep(self):
        """Until the next midnight."""
        self.cell.advance(0.0, DAY_S, self.temp_c)
        self.ts += DAY_S - self.ts % DAY_S

    def cycle(self, amps=2.0):
        results = self.discharge(amps)
        self.charge()
        self.sleep()
        return results

    def live(self, cycles, last_health):
        """It fades in a straight line, and its resistance grows as it does."""
        fade = (self.health - last_health) / cycles
        for _ in range(cycles):
            self.cycle()
            self.health -= fade
            self.cell.ohm_at_25c *= 1 + 2 * fade
        return self


def worst(results):
    assert len(results) == 3, "a forecast was missing"
    return max(error for error, _ in results)
