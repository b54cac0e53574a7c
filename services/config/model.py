"""The whole configuration. A part that needs only its own table defines it, and never sees the whole."""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from services.api.settings import ApiSettings
from services.config.cluster import ClusterSettings
from services.config.limits import LimitSettings
from services.intake.broker import MqttSettings
from services.intake.sources import SourceSettings
from services.logging_setup import LogSettings
from services.notify.settings import NotifySettings
from services.storage.settings import InfluxSettings, RetentionSettings
from twin import Profile
from twin.settings import Table


class Config(Table):
    data_dir: Path = Path("data")
    mqtt: MqttSettings = MqttSettings()
    influxdb: InfluxSettings | None = None
    cluster: ClusterSettings | None = None
    retention: RetentionSettings = RetentionSettings()
    api: ApiSettings = ApiSettings()
    notify: NotifySettings = NotifySettings()
    limits: LimitSettings = LimitSettings()
    log: LogSettings = LogSettings()
    sources: tuple[SourceSettings, ...] = Field((SourceSettings(),), min_length=1)
    profiles: dict[str, Profile] = {}

    @field_validator("profiles")
    @classmethod
    def _name_profiles(cls, profiles: dict[str, Profile]) -> dict[str, Profile]:
        return {name: profile.model_copy(update={"name": name}) for name, profile in profiles.items()}

    @model_validator(mode="after")
    def _check_cluster(self) -> Self:
        if self.cluster and not self.influxdb:
            raise ValueError("[cluster] needs [influxdb], since its processes must share one history")
        return self

    def profile_for(self, pack: str) -> Profile | None:
        """The first profile with a pattern that matches."""
        for profile in self.profiles.values():
            if any(fnmatchcase(pack, pattern) for pattern in profile.packs):
                return profile
        return None
