"""A current with the wrong sign: the voltage falls as it rises, and sinks while it "charges"."""

import msgspec

SAME_LOAD = 0.05  # of the pack's scale of current
_STEP_V = 0.003  # a cell's answer to a change of load, to count as one
_LONGEST_STEP_S = 180
_SETTLING_S = 120  # after a change of load the voltage recovers against the current
_TREND_V = 0.025
_WRONG_VOTES = 5
_MOST_VOTES = 8
_TRUST_S = 3600  # once the sign is plainly right, it is left alone for this long


class SignWatch(msgspec.Struct, gc=False):
    """Compares spells of level current, since a gateway may read current and voltage a sample apart."""

    votes: int = 0  # for a wrong sign, less those for a right one
    wrong: bool = False
    trusted_until_ts: float = 0.0
    jumped: bool = False  # a gradual change is no step: a tapering charge falls as the cells rise
    level_a: float = 0.0
    level_since_ts: float = 0.0
    level_ts: float = 0.0
    level_v: float = 0.0
    trend_from_v: float = 0.0

    def follow(
        self,
        ts: float,
        amps: float,
        now_v: float,
        before_ts: float,
        before_a: float,
        before_v: float,
        same_a: float,
    ) -> None:
        """Needs the samples at and after a change of load, and a few between. Volts are the cells' mean."""
        if abs(amps - before_a) > same_a:
            if not self.jumped and self.level_ts < before_ts:  # the level has moved since the last look
                self.level_ts, self.level_v = before_ts, before_v
            self.jumped = True
            return
        cell_v = (now_v + before_v) / 2
        unbroken = ts - (self.level_ts if self.jumped else before_ts) <= _LONGEST_STEP_S
        if not unbroken or abs(amps - self.level_a) > 2 * same_a:
            if unbroken and self.jumped and abs(cell_v - self.level_v) > _STEP_V:
                self._vote(ts, (amps - self.level_a) * (cell_v - self.level_v) < 0)
            self.level_a, self.level_since_ts, self.trend_from_v = amps, ts, cell_v
        elif ts - self.level_since_ts < _SETTLING_S or abs(amps) < same_a / 2:
            self.trend_from_v = cell_v
        elif abs(cell_v - self.trend_from_v) > _TREND_V:
            self._vote(ts, amps * (cell_v - self.trend_from_v) < 0)
            self.trend_from_v = cell_v
        self.level_ts, self.level_v, self.jumped = ts, cell_v, False

    def _vote(self, ts: float, wrong: bool) -> None:
        self.votes = max(-_MOST_VOTES, min(self.votes + (1 if wrong else -1), _MOST_VOTES))
        self.wrong = self.votes > 0 if self.wrong else self.votes >= _WRONG_VOTES
        if self.votes == -_MOST_VOTES:
            self.trusted_until_ts = ts + _TRUST_S
