"""The entry point. A command's module is imported only when it runs, so that each starts quickly."""

import os
import sys
from difflib import get_close_matches
from importlib import import_module

import click

from services.errors import UserError

# Name: the module in this package that defines `command`, and its line in the help.
_COMMANDS = {
    "serve": ("serve", "Run the service."),
    "demo": ("demo", "Run the service with a simulated fleet."),
    "simulate": ("simulate", "Publish a simulated fleet over MQTT."),
    "replay": ("replay", "Run the twins over a log file, with no server."),
    "import": ("import_log", "Load a log file into the service's history."),
    "parts": ("parts", "List the known chips, or show one part's limits."),
    "check": ("check", "Check the configuration and show each profile's limits."),
    "packs": ("packs", "List a running service's packs."),
    "events": ("events", "Search a running service's events."),
    "alerts": ("alerts", "List a running service's alerts."),
    "learnt": ("learnt", "Show what a running service's packs have taught each other."),
    "rebuild": ("rebuild", "Have a running service examine stored samples again."),
    "dry-run": ("dry_run", "Ask a running service whether another part would have tripped less."),
    "backup": ("backup", "Save the data folder to one file, also while the service runs."),
    "restore": ("restore", "Fill an empty data folder from a backup."),
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            nearest = get_close_matches(cmd_name, _COMMANDS, n=1, cutoff=0)[0]
            ctx.fail(f"No such command {cmd_name!r}. Did you mean {nearest!r}?")
        command: click.Command = import_module(f"services.cli.{_COMMANDS[cmd_name][0]}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="packtwin")
def _cli() -> None:
    """Digital twins for lithium battery packs."""


def main() -> None:
    # The twins' matrices are tiny, so a pool of BLAS threads would only cost start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        _cli(prog_name="packtwin")
    except UserError as error:
        sys.exit(f"packtwin: {error}")
