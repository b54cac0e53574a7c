"""`packtwin import`: a log file into the service's history."""

import asyncio
import sys
import time
from typing import Any

import click

from services.cli.log_input import Run, log_options, started
from services.errors import UserError
from services.logging_setup import configure_logging
from services.logs.importer import Stored, store
from services.logs.output.words import Clock
from services.logs.report import counted, labelled, listed
from services.storage.backends import HISTORY_FILE, open_history
from services.storage.settings import RetentionSettings


@click.command()
@log_options
def command(**given: Any) -> None:
    """Load a log file's samples, with the events and days of use in them, into the service's history.

    The service may be running or not. Doing it twice stores the log once. Doing it again with
    another profile supersedes the events and days of use that no longer hold.
    """
    with started(given, sys.stdout) as run:
        # A wrong time could not be taken back: a second import would store the log beside the first.
        if run.log.date_doubt:
            raise UserError(f"{run.log.path}: {run.log.date_doubt}")
        if not run.log.is_dated:
            raise UserError(f"{run.log.path} has no date; say when it began, as in --start 2026-03-14T09:30")
        configure_logging(run.config.log)
        stored = asyncio.run(_store(run))

    config, clock = run.config, Clock(run.zone)
    place = f"InfluxDB ({config.influxdb.bucket})" if config.influxdb else config.data_dir / HISTORY_FILE
    print(f"Stored {counted(stored.samples, 'sample')} and {counted(stored.events, 'event')} in {place}")
    print(labelled("packs", listed(sorted(stored.packs))))
    print(labelled("time", f"{clock(stored.first_ts)} to {clock(stored.last_ts)} ({run.zone})"))
    if stored.days:
        print(labelled("life", f"{counted(stored.days, 'day')} of use, kept for ever"))
    if stored.superseded or stored.dropped_days:
        events, days = counted(stored.superseded, "event"), counted(stored.dropped_days, "day")
        print(labelled("replaced", f"{events} superseded and {days} of use dropped, of those stored before"))
    print(labelled("kept", _retention(config.retention, stored)))
    if stored.refused:
        raise UserError(
            f"the store refused {counted(stored.refused, 'point')} of those; the log above says why"
        )


async def _store(run: Run) -> Stored:
    history = open_history(run.config.data_dir, run.config.influxdb, run.config.retention)
    try:
        await history.prepare()
        return await store(run.steps, history)
    finally:
        await history.close()


def _retention(retention: RetentionSettings, stored: Stored) -> str:
    since = "from today" if stored.last_ts < time.time() else "from their time"
    events = f"for {retention.events_days:g} days" if retention.events_days else "for ever"
    return f"samples for {retention.telemetry_days:g} days {since}, events {events}; [retention] sets both"
