"""`packtwin events`."""

import json
import sys
from collections.abc import Mapping

import click

from services.cli.client import Client, with_client
from services.cli.tables import (
    Column,
    field,
    json_option,
    limit_option,
    moment,
    number,
    print_items,
    printable,
)
from services.errors import UserError

_TIME, _PACK, _KIND, _MESSAGE = moment("ts", "Time"), field("pack"), field("kind"), field("message")
_COLUMNS = (
    _TIME,
    _PACK,
    _KIND,
    field("protection"),
    number("cell", "Cell", "d"),
    field("evidence"),
    _MESSAGE,
)
_SUPERSEDED = Column("Superseded", lambda event: "yes" if event.get("superseded") else None)
_MARKED_COLUMNS = (*_COLUMNS[:-1], _SUPERSEDED, _MESSAGE)


@click.command()
@click.option("--pack", help="Only this pack's.")
@click.option("--profile", help="Only those of packs under this profile.")
@click.option("--kind", help="Such as trip, release, mismatch or alert.")
@click.option("--protection", help="Such as under_voltage.")
@click.option("--cell", type=int, help="Only this cell's, counted from 1.")
@click.option("--start", help="From this time: ISO 8601, or relative such as -7d.")
@click.option("--end", help="Before this time.")
@click.option("--superseded", is_flag=True, default=None, help="Take superseded events too.")
@click.option("--by", help="Count them by protection, pack, day or kind.")
@click.option("--csv", "as_csv", is_flag=True, help="Print every match as CSV.")
@click.option("--follow", "-f", is_flag=True, help="Print new events as they happen.")
@limit_option
@json_option
@with_client
def command(
    client: Client, by: str | None, as_csv: bool, follow: bool, limit: int, as_json: bool, **filters: object
) -> None:
    """Search a running service's events, newest first."""
    _refuse_together(by=by, csv=as_csv, follow=follow)
    _refuse_together(csv=as_csv, json=as_json)
    if follow:
        _refuse_together(follow=follow, **{name: filters[name] for name in ("start", "end", "superseded")})
        _follow(client, filters, as_json)
    elif as_csv:
        _export(client, filters)
    elif by:
        groups, more = client.items("/events/summary", {"by": by, **filters}, limit)
        columns = (field("key", by), number("count", "Events", "d"))
        print_items(groups, more, columns, as_json, "groups")
    else:
        events, more = client.items("/events", filters, limit)
        print_items(events, more, _MARKED_COLUMNS if filters["superseded"] else _COLUMNS, as_json, "events")


def _refuse_together(**flags: object) -> None:
    if len(given := [f"--{name}" for name, value in flags.items() if value]) > 1:
        raise UserError(f"{given[0]} and {given[1]} do not go together")


def _follow(client: Client, filters: Mapping[str, object], as_json: bool) -> None:
    for event in client.follow(filters):
        line = "  ".join(column.text(event) for column in (_TIME, _PACK, _KIND, _MESSAGE))
        click.echo(json.dumps(event) if as_json else line)


def _export(client: Client, filters: Mapping[str, object]) -> None:
    with client.open("GET", "/events.csv", filters) as response:
        if sys.stdout.isatty():
            for line in response.iter_lines():
                click.echo(printable(line))
        else:
            for chunk in response.iter_bytes():
                click.echo(chunk, nl=False)
