"""The folder that holds one service's files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from services.errors import UserError

JOURNAL_FILE = "journal.db"


@contextmanager
def locked(data_dir: Path) -> Iterator[None]:
    """Create the folder if need be, and keep other processes out. The system frees the lock if we die."""
    lock = FileLock(data_dir / "lock", timeout=0)
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise UserError(f"another packtwin is using {data_dir}; stop it, or set another data_dir") from None
    except OSError as error:
        raise UserError(f"cannot use {data_dir} as data_dir: {error.strerror}") from error
    try:
        yield
    finally:
        lock.release()
