"""The profile that a pack's twin runs under."""

from functools import lru_cache
from typing import Any

import msgspec
from pydantic import ValidationError

from services.config import Config
from twin import Profile


def profile_of(
    config: Config, pack: str, assigned: str | None, declared: dict[str, Any] | None
) -> Profile | None:
    """The user's choice, or else the configuration's patterns. A gateway fills in the keys left unset."""
    profile = config.profiles[assigned] if assigned in config.profiles else config.profile_for(pack)
    return _completed(profile, msgspec.json.encode(declared, order="sorted")) if declared else profile


@lru_cache(maxsize=1024)
def _completed(profile: Profile | None, declared_json: bytes) -> Profile | None:
    """Cached, so that like gateways share one profile and what is derived from it."""
    configured = {key: getattr(profile, key) for key in profile.model_fields_set} if profile else {}
    try:
        return Profile.model_validate(msgspec.json.decode(declared_json) | configured)
    except ValidationError:  # the gateway contradicts the user, such as by a cell count that the chip lacks
        return profile
