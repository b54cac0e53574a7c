"""`packtwin replay`: the twins over a log file, with no server."""

import io
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from services.cli.log_input import Run, log_options, started
from services.logs.output.summary import Summary
from services.logs.output.timeline import Timeline
from services.logs.output.words import Clock
from services.logs.replay import Step
from twin import PackTwin


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print events as JSON lines, and all else to stderr.")
@click.option("--states", is_flag=True, help="Also print the state after every sample.")
@click.option(
    "--summary", is_flag=True, help="With --json, end with each pack's last state and what was learnt."
)
@click.option(
    "--plot",
    "plot_path",
    type=click.Path(path_type=Path),
    metavar="IMAGE",
    help="Draw the run and its events, in a .png, .svg or .pdf file.",
)
@log_options
def command(as_json: bool, states: bool, summary: bool, plot_path: Path | None, **given: Any) -> None:
    """Run the twins over a log file, with no server.

    FILE is CSV, TSV, JSON lines or .xlsx, perhaps zipped or gzipped; - is standard input.
    """
    plot = None
    if plot_path:
        from services.logs.output.plot import Plot  # matplotlib is slow to import

        plot = Plot(plot_path)

    account = sys.stderr if as_json else sys.stdout
    with started(given, account) as run:

        def steps() -> Iterator[Step]:
            for step in run.steps:
                if not step.is_late:
                    if plot:
                        plot.add(step)
                    yield step

        lines = (
            _json_lines(steps(), states, summary, run) if as_json else _readable_lines(steps(), states, run)
        )
        for line in lines:
            print(line)
    if plot:
        print(plot.save(run.zone), file=account)
    sys.stdout.flush()  # while click is there to take a closed pipe quietly


def _json_lines(steps: Iterator[Step], states: bool, summary: bool, run: Run) -> Iterator[str]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # as JSON must be, whatever the locale
    twins: dict[str, PackTwin] = {}
    for step in steps:
        twins[step.sample.pack] = step.twin
        yield from (event.to_json() for event in step.events)
        if states:
            yield step.twin.state.model_dump_json()
    if summary:
        yield from (twin.state.model_dump_json() for twin in twins.values())
        for profile, report in run.fleets.reports():
            learnt = {"type": "learnt", "profile": profile.name} | report.model_dump(mode="json")
            yield json.dumps(learnt, ensure_ascii=False, separators=(",", ":"))


def _readable_lines(steps: Iterator[Step], states: bool, run: Run) -> Iterator[str]:
    clock = Clock(run.zone)
    timeline, summary = Timeline(clock, run.log.names_packs, states), Summary()
    is_empty = True
    for step in steps:
        summary.add(step)
        for line in timeline.lines(step):
            yield f"\n{line}" if is_empty else line
            is_empty = False
    yield from ("", *summary.lines(clock, run.fleets), "")
