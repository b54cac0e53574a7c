"""What the commit loops of one process share."""

import asyncio
from typing import NamedTuple

from services.config import Config
from services.fleet.shipper import Shipper
from services.slices import Slicer
from services.storage.history import History


class Pace(NamedTuple):
    """How work is portioned, to suit what a store's writes cost."""

    slice_items: int  # decoded, stepped or saved before other tasks have a turn
    ship_period_s: float  # lets a trickle gather into fewer writes to the history
    trim_period_s: float
    packs_per_write: int  # of checkpoints
    # A round of checkpoints starts after this time, or after the larger of these counts of samples.
    # That bounds the catching up after a crash.
    round_period_s: float
    round_samples: int
    round_samples_per_pack: int
    late_pause_s: float = 1.0  # in a pack's late samples, after which they are examined
    rerun_samples_per_s: float = 1000.0  # the most that one pack's late data may cost, on average


class Host:
    def __init__(self, config: Config, history: History, pace: Pace, partitions: int = 1) -> None:
        self.config, self.history, self.pace = config, history, pace
        self.slicer = Slicer(pace.slice_items)
        self.shipper = Shipper(history, pace.ship_period_s)
        # Several rebuilds may wait for the history or for a commit, but one computes at a time.
        self.requested_lane, self.late_lane = asyncio.Semaphore(4), asyncio.Semaphore(16)
        self.one_rerun = asyncio.Lock()
        # Shared by partition rather than by process, so that neither a takeover nor a newcomer moves it.
        self.most_journal_bytes = config.limits.journal_mb * 1e6 / partitions
