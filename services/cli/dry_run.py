"""`packtwin dry-run`."""

import json
import tomllib
from collections.abc import Sequence

import click

from services.cli.client import Client, Json, with_client
from services.cli.tables import Column, Item, field, number, print_items, printable, short_time
from services.cli.targets import pack_or_profile, target_path
from services.errors import UserError
from services.logs.profiles import chip_tables


def _trial_trips(row: Item) -> str:
    least, most = row["at_least"], row["at_most"]
    return f"{least} or more" if most is None else str(least) if least == most else f"{least} to {most}"


_COLUMNS = (
    field("protection"),
    number("recorded", "Recorded", "d"),
    number("present", "Present profile", "d"),
    Column("Trial", _trial_trips, numeric=True),
)


@click.command()
@pack_or_profile
@click.option("--part", "parts", multiple=True, metavar="PART", help="Such as HTL6305AAL,sense_mohm=2.")
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Such as protector.sense_mohm=2.")
@click.option("--as-profile", metavar="NAME", help="Try this configured profile.")
@click.option("--start", help="From this time: ISO 8601, or relative such as -7d.")
@click.option("--end", help="Before this time.")
@click.option("--json", "as_json", is_flag=True, help="Print the whole answer as JSON.")
@with_client
def command(
    client: Client,
    pack: str | None,
    profile: str | None,
    parts: Sequence[str],
    settings: Sequence[str],
    as_profile: str | None,
    as_json: bool,
    **span: str | None,
) -> None:
    """Compare the trips of PACK with those that another part or other profile keys would have given.

    Nothing is changed. With nothing to try, it shows what a rebuild would find.
    """
    changes = chip_tables(parts)
    for setting in settings:
        _set(changes, setting)
    body = {"profile": as_profile, "changes": changes, **span}
    report = client.call("POST", f"{target_path(pack, profile)}/dry-run", body=body)
    if as_json:
        click.echo(json.dumps(report))
        return
    click.echo(f"{report['answer']}\n")
    if report["protections"]:
        print_items(report["protections"], False, _COLUMNS, False, "trips")
        click.echo()
    for row in report["protections"]:
        for doubt in row["cannot_tell"]:
            click.echo(f"{row['protection']}: {doubt}")
    for caveat in report["caveats"]:
        click.echo(printable(caveat))
    if report["samples"]:
        first, last = short_time(report["first_ts"]), short_time(report["last_ts"])
        packs = f" of {report['packs']:,} packs" if report["packs"] > 1 else ""
        click.echo(f"From {report['samples']:,} samples{packs}, {first} to {last} UTC.")


def _set(changes: Json, setting: str) -> None:
    path, equals, text = (piece.strip() for piece in setting.partition("="))
    *tables, key = path.split(".")
    for name in tables:
        changes = changes.setdefault(name, {})
        if not isinstance(changes, dict):
            raise UserError(f"--set {setting!r}: {name} is already set to a value")
    if not (key and equals):
        raise UserError(f"--set {setting!r} should look like protector.sense_mohm=2")
    changes[key] = _value(text)


def _value(text: str) -> object:
    """As in the configuration, except that text needs no quotes. Nothing at all removes the key."""
    try:
        value: object = tomllib.loads(f"value = {text}")["value"]
        json.dumps(value, allow_nan=False)
    except (ValueError, TypeError):
        return text or None
    return value
