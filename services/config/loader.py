"""Reads the configuration file and the environment."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import SecretStr, ValidationError

from services.config.model import Config
from services.config.schema import alternatives, child_of, explain, fold_case
from services.errors import UserError
from services.text import decode_text

_DEFAULT_FILE = Path("packtwin.toml")
_PREFIX = "PACKTWIN_"
_PATH_KEYS = (("data_dir",), ("mqtt", "ca_file"), ("influxdb", "ca_file"), ("cluster", "ca_file"))


def load_config(path: Path | None, *, find_default: bool = True) -> Config:
    """The settings in `path`, or else in ./packtwin.toml if there is one, under those of the environment."""
    if path is None and find_default and _DEFAULT_FILE.exists():
        path = _DEFAULT_FILE
    document = _read_file(path) if path else {}
    origins = _lay_environment_over(document)
    try:
        return Config.model_validate(document)
    except ValidationError as failure:
        key, complaint = explain(failure, Config)
        related = [name for given, name in origins.items() if f"{given}.".startswith(f"{key}.")]
        origin = origins.get(key) or path or ", ".join(related) or "settings"
        raise UserError(f"{origin}: {key}: {complaint}" if key else f"{origin}: {complaint}") from None


def _read_file(path: Path) -> dict[str, Any]:
    try:
        document: dict[str, Any] = fold_case(tomllib.loads(decode_text(path.read_bytes())), Config)
    except OSError as error:
        raise UserError(f"cannot read the configuration {path}: {error.strerror}") from error
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path} is not valid TOML: {error}") from error

    # Paths start at the file's folder, so that every command finds the same data wherever it is run.
    document.setdefault("data_dir", str(Config.model_fields["data_dir"].default))
    for *sections, key in _PATH_KEYS:
        table = document.get(sections[0]) if sections else document
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = path.parent / Path(table[key]).expanduser()
    return document


def _lay_environment_over(document: dict[str, Any]) -> dict[str, str]:
    """Apply `PACKTWIN_SECTION__KEY` and `…_FILE` variables. Returns each changed key's variable."""
    origins = {}
    for name, text in sorted(os.environ.items()):
        if not name.startswith(_PREFIX) or not text:
            continue
        *sections, key = name.removeprefix(_PREFIX).lower().split("__")
        if not sections and key not in Config.model_fields:
            continue  # not a setting: PACKTWIN_CONFIG, or a variable that Kubernetes makes up
        table, annotation = document, Config
        for section in sections:
            own_case = next((name for name in table if name.lower() == section), section)
            table, annotation = table.setdefault(own_case, {}), child_of(annotation, section)
            if not isinstance(table, dict):
                raise UserError(f"{name}: {section} is not a table")
        if key.endswith("_file") and child_of(annotation, key) is None:
            key, text = key.removesuffix("_file"), _read_secret(name, Path(text))
        table[key] = _parse(name, text, child_of(annotation, key))
        origins[".".join([*sections, key])] = name
    return origins


def _read_secret(variable: str, path: Path) -> str:
    try:
        return decode_text(path.read_bytes()).strip("\n")
    except OSError as error:
        raise UserError(f"{variable}: cannot read {path}: {error.strerror}") from error


def _parse(variable: str, text: str, annotation: Any) -> Any:
    """Lists and tables are JSON; one item may stand for a list of one."""
    if {str, SecretStr} & set(alternatives(annotation)):
        return text
    if not text.startswith(("[", "{")):
        return fold_case([text] if child_of(annotation, 0) else text, annotation)
    try:
        return fold_case(json.loads(text), annotation)
    except ValueError as error:
        raise UserError(f"{variable} is not valid JSON: {error}") from None
