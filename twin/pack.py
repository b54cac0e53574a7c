"""The twin of one pack: samples in, events out."""

from typing import Self

from twin import checkpoint
from twin.cells.model import CellModel
from twin.checkpoint import Link, Memories
from twin.chips.board import Board
from twin.chips.design import cut_off_v
from twin.events import Event, Kind
from twin.fleet.knowledge import LAYOUT, Experience, FleetKnowledge
from twin.forecast.forecaster import Forecaster
from twin.health.alerts import Alerts
from twin.health.presence import Presence
from twin.health.rules.base import duration
from twin.health.sensors import SensorCheck
from twin.health.swaps.watch import SwapMemory, SwapWatch
from twin.life.day import DayOfUse
from twin.life.record import Life
from twin.profile import Profile
from twin.sample import Sample
from twin.state import ForecastScore, PackState, PackSummary
from twin.timestamps import to_iso

_NO_PROFILE = Profile()
_LOST_SECTION = "The {} section of the stored twin was unreadable, and started afresh."


class PackTwin:
    """Mirrors one pack. Its only time is its samples', so a replay gives what the live service gave."""

    __slots__ = (
        "_alerts", "_board", "_cells", "_fleet", "_forecaster", "_last", "_life", "_online", "_presence",
        "_sensors", "_swaps", "profile", "unreadable",
    )  # fmt: skip

    def __init__(self, profile: Profile | None = None) -> None:
        self._assemble(profile or _NO_PROFILE, Memories())

    @classmethod
    def restore(cls, profile: Profile | None, saved: bytes) -> Self:
        """The twin that `save` stored. Under a changed profile it keeps what still applies.

        A damaged section starts afresh, and is named in `unreadable` and in the state's caveats.
        """
        twin, profile = cls.__new__(cls), profile or _NO_PROFILE
        twin._assemble(profile, checkpoint.decode(saved, profile))
        return twin

    def _assemble(self, profile: Profile, saved: Memories) -> None:
        self.profile, self.unreadable = profile, saved.unreadable
        self._sensors = SensorCheck(profile, saved.sensors)
        link = saved.link or Link(self._sensors.memory.last)
        self._last, self._online = link.last, link.online
        self._presence = link.presence or Presence(link.last.ts if link.last else 0.0)
        self._fleet: FleetKnowledge | None = None
        self._assemble_battery(profile, saved)

    def _assemble_battery(self, profile: Profile, saved: Memories) -> None:
        self._swaps = SwapWatch(profile, saved.swaps)
        self._board = Board(profile, saved.chips)
        self._cells = CellModel(profile, cut_off_v(profile), saved.cells, saved.filters)
        self._forecaster = Forecaster(profile, saved.forecast, saved.scores, saved.habits)
        self._life = Life(profile, self._cells, saved.usage, saved.ageing)
        self._alerts = Alerts(
            profile, self._sensors, self._board, self._cells, self._forecaster, saved.alerts
        )

    def save(self) -> bytes:
        memories = Memories(
            link=Link(self._last, self._online, self._presence),
            sensors=self._sensors.memory,
            chips=self._board.memory,
            cells=self._cells.facts(),
            filters=self._cells.memory,
            forecast=self._forecaster.memory,
            scores=self._forecaster.book,
            habits=self._forecaster.habits(),
            usage=self._life.usage,
            ageing=self._life.ageing,
            alerts=self._alerts.memory,
            swaps=self._swaps.memory,
        )
        return checkpoint.encode(memories, self.profile)

    def step(self, sample: Sample) -> list[Event]:
        """Follow the next sample. One that is not newer than the last changes nothing."""
        link_events: list[Event] = []
        if (last := self._last) is not None:
            if sample.ts <= last.ts:
                return link_events
            if not self._online or sample.ts - last.ts > self.profile.offline_after_s:
                self._reconnect(last, sample.ts, link_events)
        else:
            self._presence.since_ts = sample.ts

        events: list[Event] = []
        sensors = self._sensors
        self._last = sample = sensors.screen(sample, events)
        if swap := self._swaps.step(sample, sensors, self._cells):
            self._start_afresh(swap, sample, events)
        board, cells = self._board, self._cells
        side_currents_a = board.side_currents_a  # those that flowed since the last sample
        if sensors.sensed is None:
            board.step(sample, cells, events)
        else:
            for sensed in sensors.sensed:
                board.step(sensed, cells, events, sensors.cells_lost)
        self._life.before(sample)
        cells.update(sample, side_currents_a)
        self._life.step(sample)
        self._forecaster.step(sample, cells, board, events)
        self._alerts.step(sample, events)
        return self._signed(link_events + events) if events or link_events else events

    def _start_afresh(self, swap: Event, sample: Sample, events: list[Event]) -> None:
        """Forget the battery. What is known of the link, the sensors, the loads and the charger holds."""
        events.append(swap)
        self._life.publish_day(sample.pack)
        self._board.forget_battery()
        self._alerts.forget_battery(sample, events)
        days, fleet, forecaster = self._life.days, self._fleet, self._forecaster
        forecaster.book.pending.clear()
        kept = Memories(
            chips=self._board.memory,
            scores=forecaster.book,
            habits=forecaster.habits(),
            alerts=self._alerts.memory,
            swaps=SwapMemory(swap.ts),
        )
        self._assemble_battery(self.profile, kept)
        self._life.days, self._fleet = days, None
        self.learn_from(fleet)

    def go_offline(self, ts: float | None = None) -> list[Event]:
        """Note that the pack is gone: since `ts` if it said so, or else by its silence."""
        events: list[Event] = []
        if self._last is not None:
            self._disconnect(self._last, ts, events)
        return self._signed(events)

    def learn_from(self, fleet: FleetKnowledge | None) -> None:
        """Go by what the profile's other packs have shown, from the next sample on. `save` leaves it out."""
        if fleet is not self._fleet:
            self._fleet = fleet
            known = fleet if fleet and fleet.layout == LAYOUT else None
            self._cells.offer(known.cells if known else None)
            self._forecaster.fleet_calibrations = known.calibrations if known else {}
            self._life.fleet_fade = known.fade if known else None

    @property
    def lessons(self) -> int:
        """Rises whenever `experience` has news, which is at most about once a cycle."""
        return self._life.ageing.lessons

    @property
    def experience(self) -> Experience | None:
        """What the pack has measured of itself, for `twin.fleet.pooling`."""
        if not self.lessons or self._last is None:
            return None
        cells = self._cells
        return Experience(
            self._last.pack,
            cells.chemistry,
            *self._life.lessons(),
            *cells.thermal_parameters(),
            self._forecaster.book.lessons(),
            capacity_sigma=health.sigma if (health := cells.health) else 0.0,
        )

    def pop_days(self, flush: bool = False) -> tuple[DayOfUse, ...]:
        """The points of the life record that are new or revised. `flush` brings today's up to date first."""
        life = self._life
        if flush and self._last:
            life.publish_day(self._last.pack)
        days, life.days = life.days, ()
        return days

    def _disconnect(self, last: Sample, ts: float | None, events: list[Event]) -> None:
        if not self._online:
            return
        self._online = False
        self._life.publish_day(last.pack)
        if ts is None:
            ts, reason = last.ts + self.profile.offline_after_s, "silence"
            message = f"No telemetry since {to_iso(last.ts)[:19]}Z"
        else:
            ts, reason, message = max(ts, last.ts), "last_will", "The gateway reported the pack offline"
        self._board.fall_silent(ts, events)
        self._alerts.on_past_trips(tuple(events), events)
        self._report_link(Event.create(last.pack, ts, Kind.OFFLINE, message, reason=reason), events)

    def _reconnect(self, last: Sample, ts: float, events: list[Event]) -> None:
        self._disconnect(last, None, events)  # a log shows a silence only once it is over
        self._online = True
        self._presence.resume(last.ts, ts)
        message = f"Back after {duration(ts - last.ts)}"
        self._report_link(Event.create(last.pack, ts, Kind.ONLINE, message), events)

    def _report_link(self, change: Event, events: list[Event]) -> None:
        events.append(change)
        self._alerts.on_link_change(change, self.sleeping, events)

    def _signed(self, events: list[Event]) -> list[Event]:
        name = self.profile.name
        return [event.model_copy(update={"profile": name}) for event in events] if name else events

    @property
    def ts(self) -> float | None:
        """The time of the last sample."""
        return None if self._last is None else self._last.ts

    @property
    def online(self) -> bool:
        return self._online

    @property
    def sleeping(self) -> bool:
        """Whether it is offline, and that is its habit."""
        last = self._last
        return not self._online and last is not None and self._presence.sleeps(self.profile, last)

    @property
    def soc(self) -> float | None:
        return _rounded(self._cells.soc)

    @property
    def forecast_scores(self) -> list[ForecastScore]:
        return self._forecaster.scores()

    @property
    def state(self) -> PackState:
        last = self._require_sample()
        return PackState(
            pack=last.pack,
            profile=self.profile.name,
            ts=last.ts,
            online=self._online,
            sleeping=self.sleeping,
            cells=list(last.cells),
            current=last.current,
            temps=list(last.temps),
            spread_mv=last.spread_mv,
            soc=self.soc,
            soh=_rounded(self._cells.soh),
            life=self._life.state(),
            balancing=list(self._board.balancing),
            protector=self._board.protector_state(),
            charger=self._board.charger_state(),
            caveats=[
                *self._board.caveats(),
                *self._cells.caveats(),
                *map(_LOST_SECTION.format, self.unreadable),
            ],
            forecast=self._forecaster.at(last.ts),
            alerts=self._alerts.firing(),
        )

    @property
    def summary(self) -> PackSummary:
        """The part of `state` that ranks a pack in its fleet, at a fraction of the cost."""
        last, forecaster = self._require_sample(), self._forecaster
        return PackSummary(
            pack=last.pack,
            profile=self.profile.name,
            ts=last.ts,
            online=self._online,
            current=last.current,
            spread_mv=last.spread_mv,
            soc=self.soc,
            soh=_rounded(self._cells.soh),
            balancing=bool(self._board.balancing),
            tripped=self._board.tripped,
            alerts=tuple((alert.rule, alert.severity) for alert in self._alerts.firing()),
            next_trip_ts=forecaster.next_trip_ts if self._online else None,
            forecast_ts=forecaster.computed_ts,
            sleeping=self.sleeping,
        )

    def _require_sample(self) -> Sample:
        if self._last is None:
            raise LookupError("a twin has no state before its first sample")
        return self._last


def _rounded(fraction: float | None) -> float | None:
    return None if fraction is None else round(fraction * 10_000) / 10_000  # quicker than with digits
