"""The `[api]` table."""

import re
from typing import Self

from pydantic import PositiveFloat, PositiveInt, SecretStr, field_validator, model_validator

from services.addresses import is_loopback, split_listen
from services.errors import UserError
from twin.settings import Table

_TOKEN = re.compile(r"[!-~]{16,}")


class ApiSettings(Table):
    listen: str = "127.0.0.1:8080"
    admin_token: SecretStr | None = None
    read_token: SecretStr | None = None
    max_stream_clients: PositiveInt = 100
    max_span_days: PositiveFloat = 400  # of telemetry that one request may scan
    max_dry_run_samples: PositiveInt = 200_000

    @field_validator("listen")
    @classmethod
    def _check_listen(cls, listen: str) -> str:
        split_listen(listen)
        return listen

    @field_validator("admin_token", "read_token")
    @classmethod
    def _check_token(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not _TOKEN.fullmatch(token.get_secret_value()):
            raise ValueError("should be 16 or more ASCII characters with no spaces; try openssl rand -hex 24")
        return token

    @model_validator(mode="after")
    def _check_tokens_differ(self) -> Self:
        if self.read_token is not None and self.read_token == self.admin_token:
            raise ValueError("read_token should differ from admin_token, or every reader is an admin")
        return self

    @property
    def address(self) -> tuple[str, int]:
        return split_listen(self.listen)

    @property
    def needs_token(self) -> bool:
        return self.admin_token is not None or self.read_token is not None

    def check_exposure(self) -> None:
        """Refuse to serve other machines with no token. Not a validator: clients load this table too."""
        if not self.needs_token and not is_loopback(self.address[0]):
            raise UserError(
                f"api.listen: other machines can reach {self.listen}, "
                "so set api.admin_token or api.read_token, or listen on 127.0.0.1"
            )
