"""Records what today's formats store, for later releases to open: `python -m tests.formats.record NAME`."""

import asyncio
import shutil
import tempfile
from pathlib import Path

import click

from tests.formats.recorders import cluster, standalone, twins
from tests.formats.recordings import FOLDER

RECORDERS = {"standalone": standalone, "cluster": cluster, "twins": twins}


@click.command()
@click.argument("name")
@click.argument("parts", nargs=-1, type=click.Choice(list(RECORDERS)))
def main(name, parts):
    """Record PARTS, by default all, in the folder NAME. A part that is there is never replaced."""
    folder = FOLDER / name
    for part in parts or RECORDERS:
        if (folder / RECORDERS[part].FILE).exists():
            click.echo(f"{part}: already recorded")
            continue
        with tempfile.TemporaryDirectory() as target, tempfile.TemporaryDirectory() as scratch:
            asyncio.run(RECORDERS[part].record(Path(target), Path(scratch)))
            shutil.copytree(target, folder, dirs_exist_ok=True)
        folder.chmod(0o755)
        click.echo(f"{part}: recorded")


if __name__ == "__main__":
    main()
