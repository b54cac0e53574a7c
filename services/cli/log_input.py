"""What `replay` and `import` share: a log file's options, the account of its reading, and a progress bar."""

import codecs
import io
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from datetime import tzinfo
from pathlib import Path
from typing import Any, TextIO, get_args

import click

from services.cli.options import config_option
from services.cli.waiting import load_cell_model
from services.config import Config, load_config
from services.errors import UserError
from services.fleet.learning.fleets import Fleets
from services.intake.clocks.zones import zone_named
from services.logs.log import Log, open_log
from services.logs.options import DateOrder, ReadOptions
from services.logs.profiles import Profiles
from services.logs.replay import Step, replay
from services.logs.report import counted
from twin.cells.chemistry import Chemistry

_QUIET_S = 1.0  # a run that is over sooner shows no progress bar
_POSITIVE = click.FloatRange(min=0, min_open=True, max=1e9)


def _zone(_context: click.Context, _option: click.Parameter, name: str | None) -> tzinfo:
    try:
        return zone_named(name or "UTC")
    except ValueError as error:
        raise UserError(f"--timezone: {error}") from None


def _encoding(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    try:
        return name and io.TextIOWrapper(io.BytesIO(), name).encoding and codecs.lookup(name).name
    except LookupError:
        raise UserError(f"--encoding: there is no text encoding {name!r}; try utf-8 or cp1252") from None


_OPTIONS = (
    click.argument("file", type=click.Path(path_type=Path)),
    config_option,
    click.option(
        "--part",
        "parts",
        multiple=True,
        metavar="PART[,KEY=VALUE]...",
        help="The pack's protector or charger, such as HTL6305AAA,sense_mohm=5. Give it twice for both.",
    ),
    click.option("--chemistry", type=click.Choice(get_args(Chemistry), case_sensitive=False)),
    click.option("--capacity", "capacity_ah", type=_POSITIVE, metavar="AH", help="The rated capacity."),
    click.option("--pack", metavar="NAME", help="The pack's name; in a log of several, the one to take."),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="ROLE=COLUMNS",
        help="Where to find ts, cells, current, temps, pack or another field: by name, position, range, "
        "list or pattern, then perhaps :scale=X and :offset=Y. For example cells=12-17:scale=0.001.",
    ),
    click.option(
        "--invert-current/--no-invert-current",
        default=None,
        help="Positive current in the log is discharge, or is charge.  [default: as the voltage shows]",
    ),
    click.option("--start", metavar="TIME", help="The time of the oldest row, such as 2026-03-14T09:30."),
    click.option(
        "--interval", "interval_s", type=_POSITIVE, metavar="S", help="Seconds a row, in a log with no times."
    ),
    click.option(
        "--timezone", callback=_zone, metavar="ZONE", help="Of times that state none.  [default: UTC]"
    ),
    click.option(
        "--date-order",
        type=click.Choice(get_args(DateOrder), case_sensitive=False),
        help="For dates such as 01/02/03.",
    ),
    click.option("--decimal-comma/--decimal-point", default=None, help="For numbers such as 1,234."),
    click.option(
        "--encoding", callback=_encoding, metavar="NAME", help="Such as cp1251, if the guess is wrong."
    ),
    click.option("--sheet", metavar="NAME", help="The sheet, in a workbook with several."),
    click.option("--member", metavar="NAME", help="The file, in a zip archive with several."),
)


def log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that `started` takes."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class Run:
    config: Config
    options: ReadOptions
    log: Log
    steps: Iterator[Step]
    fleets: Fleets  # what has been learnt in the steps so far

    @property
    def zone(self) -> tzinfo | None:
        """The zone to tell times in; none if the log has no date."""
        return self.options.timezone if self.log.is_dated else None


@contextmanager
def started(given: dict[str, Any], account: TextIO) -> Iterator[Run]:
    """Opens the log and tells `account` how it is read; at the end, also what became of its rows."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console's code page may lack a heading's letters
    config = load_config(given["config_path"])
    profiles = Profiles(config, given["parts"], given["chemistry"], given["capacity_ah"])
    options = ReadOptions(**{field.name: given[field.name] for field in fields(ReadOptions)})
    with open_log(given["file"], options) as log:
        print(f"Reading {log.path}", *log.notes.lines(), sep="\n", file=account, flush=True)
        if given["capacity_ah"] or any(profile.capacity_ah for profile in config.profiles.values()):
            load_cell_model()
        fleets = Fleets()
        steps = _with_progress(replay(log, profiles, fleets, config.limits.packs), log)
        try:
            yield Run(config, options, log, steps, fleets)
        finally:
            steps.close()
        print(f"Read {counted(log.tally.samples, 'sample')}", *log.tally.lines(), sep="\n", file=account)


def _with_progress(steps: Iterable[Step], log: Log) -> Generator[Step, None, None]:
    steps, bar_due = iter(steps), time.monotonic() + _QUIET_S
    for step in steps:
        yield step
        if time.monotonic() > bar_due:
            break
    else:
        return
    if not sys.stderr.isatty():
        yield from steps
        return

    from rich.console import Console
    from rich.progress import Progress

    # Lines for the same terminal go above the bar; those for a file or a pipe must go there untouched.
    console = Console(stderr=True, soft_wrap=True, markup=False, highlight=False, emoji=False)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task("Replaying", total=log.count_lines() or None)
        for count, step in enumerate(steps):
            if count % 100 == 0:
                progress.update(task, completed=log.lines_done)
            yield step
