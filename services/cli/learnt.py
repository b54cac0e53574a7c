"""`packtwin learnt`."""

from urllib.parse import quote

import click

from services.cli.client import Client, with_client
from services.cli.tables import Column, Item, field, json_option, number, print_items, printable


def _spread(spread: Item | None, spec: str) -> str | None:
    return f"{spread['p50']:{spec}} ({spread['p10']:{spec}} to {spread['p90']:{spec}})" if spread else None


_COLUMNS = (
    field("profile"),
    number("packs", "Packs", "d"),
    number("measured_packs", "Measured", "d"),
    Column("Cell Ah", lambda row: _spread(row["capacity_ah"], ".2f"), numeric=True),
    Column("Cell mΩ", lambda row: _spread(row["resistance_mohm"], ".1f"), numeric=True),
    Column(
        "Life in cycles",
        lambda row: _spread(row["ageing"] and row["ageing"]["life_cycles"], ".0f"),
        numeric=True,
    ),
    number("cooling_s", "Cooling s", ".0f"),
    Column("Left out", lambda row: len(row["left_out"]), numeric=True),
)


@click.command()
@click.argument("profile", required=False)
@json_option
@with_client
def command(client: Client, profile: str | None, as_json: bool) -> None:
    """Show what the packs of each profile, or of PROFILE, have taught each other.

    Figures are medians, with the 10th and 90th percentiles. --json also has the curves.
    """
    names = [profile] if profile else [row["name"] for row in client.items("/profiles", {}, limit=0)[0]]
    rows: list[Item] = [
        {"profile": name} | client.call("GET", f"/profiles/{quote(name, safe='')}/learnt") for name in names
    ]
    print_items(rows, False, _COLUMNS, as_json, "profiles")
    for row in () if as_json else rows:
        for pack, reason in row["left_out"].items():
            click.echo(printable(f"{pack} is left out of {row['profile']}: {reason}."), err=True)
