"""`packtwin demo`."""

import asyncio
import socket
import tempfile
import time
from pathlib import Path

import click

from services.addresses import split_listen
from services.cli.serve import announce
from services.cli.waiting import load_cell_model
from services.config import Config, load_config
from services.ports import Backend
from services.service import run_service
from services.simulator.designs import DESIGNS, profiles
from services.simulator.field.scenes import SCENES, STICK
from services.simulator.fleet import DEFAULT_PACKS, Fleet
from services.simulator.publisher import publish_fleet


@click.command()
@click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    help="Use this file's broker and history. Without it, none is read and nothing is kept.",
)
@click.option("--packs", type=click.IntRange(1, 1000), default=DEFAULT_PACKS, show_default=True)
def command(config_path: Path | None, packs: int) -> None:
    """Run the service with a simulated fleet. One pack is about to trip."""
    with tempfile.TemporaryDirectory(prefix="packtwin-demo-") as scratch:
        config = _for_demo(load_config(config_path, find_default=False), Path(scratch))

        async def show(url: str, backend: Backend) -> None:
            await announce(config, url, backend)
            click.echo(f"\n{packs} simulated packs are publishing. Ctrl-C stops the demo.\n")
            fleet = await asyncio.to_thread(Fleet, time.time(), packs, field=True)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(publish_fleet(fleet, config.mqtt.client_options()))
                tasks.create_task(_tell_events(backend, since_ts=fleet.start_ts))
                tasks.create_task(_tell_first_forecast(backend, fleet.packs[0].name, since_ts=fleet.start_ts))

        click.echo("Starting…")
        load_cell_model()
        run_service(config, show)


def _for_demo(config: Config, scratch: Path) -> Config:
    """Add the simulated profiles, and fill in what the user left open so that the demo always starts."""
    simulated = Config.model_validate({"profiles": profiles([*DESIGNS.values(), STICK])})
    changes: dict[str, object] = {"profiles": simulated.profiles | config.profiles}
    if "data_dir" not in config.model_fields_set:
        changes["data_dir"] = scratch
    if "level" not in config.log.model_fields_set:
        changes["log"] = config.log.model_copy(update={"level": "warning"})
    for name, table in (("api", config.api), ("mqtt", config.mqtt)):
        if "listen" not in table.model_fields_set:
            changes[name] = table.model_copy(update={"listen": _or_any_free_port(table.listen)})
    return config.model_copy(update=changes)


def _or_any_free_port(listen: str) -> str:
    host, port = split_listen(listen)
    try:
        listener = socket.create_server((host, port))
    except OSError:
        listener = socket.create_server((host, 0))
    with listener:
        return f"{host}:{listener.getsockname()[1]}"


async def _tell_events(backend: Backend, since_ts: float) -> None:
    position = await backend.feed.head()
    while True:
        news = await backend.feed.read(position, 500)
        position = news[-1][0]
        for _, event in news:
            is_found_late = event.pack in SCENES and event.kind == "trip"
            if (event.ts >= since_ts and event.kind != "alert") or is_found_late:
                _tell(event.ts, event.pack, event.kind, event.message)


async def _tell_first_forecast(backend: Backend, pack: str, since_ts: float) -> None:
    while not ((state := await backend.fleet.state(pack)) and state.ts >= since_ts and state.forecast.trips):
        await asyncio.sleep(0.5)
    trip = max(state.forecast.trips, key=lambda trip: trip.probability)
    eta_s = trip.eta_s
    what = trip.protection.replace("_", "-") + (f" on cell {trip.cell}" if trip.cell else "")
    _tell(state.ts, pack, "forecast", f"{what} in {eta_s.p50:.0f} s ({eta_s.p10:.0f} to {eta_s.p90:.0f} s)")


def _tell(ts: float, pack: str, kind: str, message: str) -> None:
    click.echo(f"{time.strftime('%H:%M:%S', time.localtime(ts))}  {pack:<12} {kind:<14} {message}")
