"""The `[limits]` table."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from twin.settings import Table


class LimitSettings(Table):
    packs: PositiveInt = 200_000  # twins in one process, or in one partition of a cluster
    journal_mb: PositiveFloat = (
        4096  # of samples that wait for the history, over all of a cluster's partitions
    )
    late_rerun_samples: NonNegativeInt = 100_000  # that are run again, unasked, for a pack's late data
