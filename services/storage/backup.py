"""A data folder as one zip file: a manifest, and a snapshot of each SQLite file."""

import json
import sqlite3
import tempfile
import time
import zipfile
import zlib
from contextlib import closing
from pathlib import Path

from services.errors import UserError
from services.storage.backends import HISTORY_FILE
from services.storage.data_folder import JOURNAL_FILE, locked
from twin.timestamps import to_iso

_FORMAT = 1
_MANIFEST = "packtwin-backup.json"
# The journal first: whatever it has already let go of is then in the history's later snapshot.
_DATABASES = (JOURNAL_FILE, HISTORY_FILE)


def back_up(data_dir: Path, target: Path) -> list[str]:
    """Returns the names of the files saved. `target` appears only once it is whole."""
    names = [name for name in _DATABASES if (data_dir / name).exists()]
    if not names:
        raise UserError(f"nothing to back up: {data_dir} holds no {JOURNAL_FILE}; check data_dir")
    if target.exists():
        raise UserError(f"{target} exists already; choose another name")
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".packtwin-") as scratch:
            unfinished = Path(scratch, "backup.zip")
            with zipfile.ZipFile(unfinished, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                manifest = {"format": _FORMAT, "created": to_iso(time.time()), "files": names}
                archive.writestr(_MANIFEST, json.dumps(manifest))
                for name in names:
                    _snapshot(data_dir / name, Path(scratch, name))
                    archive.write(Path(scratch, name), name)
            unfinished.rename(target)
    except (OSError, sqlite3.Error) as error:
        raise UserError(f"cannot back up {data_dir} to {target}: {_cause(error)}") from error
    return names


def restore(source: Path, data_dir: Path) -> list[str]:
    """Returns the names of the files restored. Nothing is put in place until all of it has been read."""
    try:
        with zipfile.ZipFile(source) as archive, locked(data_dir):
            names = _listed_files(source, archive)
            if present := [path.name for name in _DATABASES for path in data_dir.glob(f"{name}*")]:
                raise UserError(f"{data_dir} already holds {present[0]}; restore into an empty data_dir")
            with tempfile.TemporaryDirectory(dir=data_dir) as scratch:
                for path in [Path(archive.extract(name, scratch)) for name in names]:
                    path.rename(data_dir / path.name)
    except (OSError, EOFError, KeyError, zipfile.BadZipFile, zlib.error) as error:
        raise UserError(f"cannot restore from {source}: {_cause(error)}") from error
    return names


def _snapshot(database: Path, copy: Path) -> None:
    # One step, so one read transaction: in WAL mode it neither waits for the service nor holds it up.
    with closing(sqlite3.connect(database)) as live, closing(sqlite3.connect(copy)) as still:
        live.backup(still)


def _listed_files(source: Path, archive: zipfile.ZipFile) -> list[str]:
    try:
        manifest = json.loads(archive.read(_MANIFEST))
        if manifest["format"] > _FORMAT:
            raise UserError(
                f"{source} is from a newer packtwin: its format is {manifest['format']}, not {_FORMAT}"
            )
        return [name for name in _DATABASES if name in manifest["files"]]
    except (KeyError, TypeError, ValueError):
        raise UserError(f"{source} is not a packtwin backup: it has no valid {_MANIFEST}") from None


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
