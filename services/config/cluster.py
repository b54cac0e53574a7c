"""The `[cluster]` table."""

from pathlib import Path
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from services.addresses import is_server_url
from twin.settings import Table


class ClusterSettings(Table):
    nats: tuple[str, ...] = Field(min_length=1)
    username: str | None = None
    password: SecretStr | None = None
    token: SecretStr | None = None
    ca_file: Path | None = None  # for tls:// with a private authority
    partitions: int = Field(16, ge=1, le=1024)  # the most processes that can share the work
    replicas: int = Field(3, ge=1, le=5)
    qos0: bool = True  # false is cheaper, if every pack publishes at QoS 1 or 2

    @field_validator("nats")
    @classmethod
    def _are_plain_addresses(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        """Errors name the address, so it may hold no secret."""
        for url in urls:
            if "@" in url:
                raise ValueError("give credentials as token, or as username and password, not in the url")
            if not is_server_url(url, ("nats", "tls")):
                raise ValueError("each should look like nats://host:4222 or tls://host:4222")
        return urls

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if bool(self.username) != bool(self.password) or (self.token and self.username):
            raise ValueError("give either token, or both username and password")
        return self
