"""`packtwin packs`."""

import click

from services.cli.client import Client, with_client
from services.cli.tables import Column, Item, field, json_option, limit_option, moment, number, print_items
from twin.timestamps import from_iso


def _status(pack: Item) -> str:
    notes = [
        *([] if pack["online"] else ["asleep" if pack["sleeping"] else "offline"]),
        *(f"tripped: {protection}" for protection in pack["tripped"]),
        *(alert["rule"] for alert in pack["alerts"]),
        *(["balancing"] if pack["balancing"] else []),
    ]
    return ", ".join(dict.fromkeys(notes)) or "ok"


def _time_to_trip(pack: Item) -> str | None:
    if pack["next_trip_ts"] is None:
        return None
    left_s = max(from_iso(pack["next_trip_ts"]) - from_iso(pack["ts"]), 0)
    if left_s < 100:
        return f"{left_s:.0f} s"
    return f"{left_s / 60:.0f} min" if left_s < 6000 else f"{left_s / 3600:.1f} h"


_COLUMNS = (
    field("pack"),
    field("profile"),
    number("soc", "Charge", ".0%"),
    number("soh", "Health", ".0%"),
    number("current", "Current A", ".2f"),
    number("spread_mv", "Spread mV", ".0f"),
    Column("Trip in", _time_to_trip, numeric=True),
    moment("ts", "Last sample"),
    Column("Status", _status),
)


@click.command()
@click.argument("search", required=False)
@click.option("--profile", help="Only packs under this profile.")
@click.option("--status", help="online, offline, sleeping, tripped, balancing, alerting or attention.")
@click.option(
    "--sort",
    default="attention",
    show_default=True,
    help="attention, pack, ts, soc, soh, spread_mv, current or next_trip_ts; a leading - reverses it.",
)
@limit_option
@json_option
@with_client
def command(client: Client, search: str | None, limit: int, as_json: bool, **filters: str | None) -> None:
    """List a running service's packs, or those with SEARCH in their name."""
    packs, more = client.items("/packs", {"q": search, **filters}, limit)
    print_items(packs, more, _COLUMNS, as_json, "packs")
