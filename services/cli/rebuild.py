"""`packtwin rebuild`."""

import sys
import time
from collections.abc import Mapping

import click

from services.cli.client import Client, Json, Unreachable, with_client
from services.cli.tables import Column, field, json_option, limit_option, number, print_items, printable
from services.cli.targets import pack_or_profile, target_path
from services.errors import UserError

_POLL_S = 0.5
_STEPS = 1000
_COLUMNS = (
    field("pack"),
    field("reason"),
    field("state"),
    number("progress", "Progress", ".0%"),
    number("samples", "Samples", ",d"),
    number("late_samples", "Unexamined", ",d"),
    number("added", "Events added", ",d"),
    number("superseded", "Superseded", ",d"),
    Column("Note", lambda rebuild: rebuild["cause"]),
)


@click.command()
@pack_or_profile
@click.option("--start", help="Only from this time: ISO 8601, or relative such as -7d.")
@click.option("--no-wait", is_flag=True, help="Queue it and return.")
@click.option("--status", is_flag=True, help="Queue nothing: list each pack's latest rebuild.")
@limit_option
@json_option
@with_client
def command(
    client: Client,
    pack: str | None,
    profile: str | None,
    start: str | None,
    no_wait: bool,
    status: bool,
    limit: int,
    as_json: bool,
) -> None:
    """Examine the stored samples of PACK again, under its present profile.

    Events that no longer follow from them are superseded, and the life record is corrected.
    """
    which = {"pack": pack, "profile": profile}
    failed = 0
    if status:
        if start or no_wait:
            raise UserError("--status queues nothing, so it takes neither --start nor --no-wait")
    elif (
        client.call("POST", f"{target_path(pack, profile)}/rebuild", body={"start": start}).get("packs") == 0
    ):
        raise UserError(f"no pack is under the profile {profile!r}")
    elif not no_wait:
        failed = _wait(client, which)["failed"]
    rebuilds, more = client.items("/rebuilds", which, limit)
    print_items(rebuilds, more, _COLUMNS, as_json, "rebuilds")
    if failed:
        raise UserError("the rebuild failed" if pack else f"the rebuild failed for {failed:,} of the packs")


def _wait(client: Client, which: Mapping[str, object]) -> Json:
    """Show progress until all have ended, also across a restart of the service, and return the totals."""
    told = None
    try:
        with click.progressbar(length=_STEPS, label="Rebuilding", file=sys.stderr) as bar:
            while True:
                try:
                    page = client.call("GET", "/rebuilds", {**which, "limit": 50})
                except Unreachable as error:
                    cause: str | None = str(error)
                else:
                    totals: Json = page["totals"]
                    bar.update(max(round(totals["progress"] * _STEPS) - bar.pos, 0))
                    if not totals["waiting"] + totals["running"]:
                        return totals
                    held_up = (item for item in page["items"] if item["state"] == "waiting" and item["cause"])
                    cause = next((item["cause"] for item in held_up), None)
                if cause and cause != told:
                    click.echo(printable(f"Waiting: {cause}"), err=True)
                told = cause
                time.sleep(_POLL_S)
    except KeyboardInterrupt:
        raise UserError("the rebuild goes on in the service; --status shows how far it is") from None
