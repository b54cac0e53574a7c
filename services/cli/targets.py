"""The choice between one pack and all the packs of a profile."""

from collections.abc import Callable
from urllib.parse import quote

import click

from services.errors import UserError


def pack_or_profile(command: Callable[..., None]) -> Callable[..., None]:
    profile = click.option(
        "--profile", metavar="NAME", help="All the packs of this profile, in place of PACK."
    )
    return click.argument("pack", required=False)(profile(command))


def target_path(pack: str | None, profile: str | None) -> str:
    if pack and not profile:
        return f"/packs/{quote(pack, safe='')}"
    if profile and not pack:
        return f"/profiles/{quote(profile, safe='')}"
    raise UserError("give either a pack's name or --profile NAME")
