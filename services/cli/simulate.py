"""`packtwin simulate`: a simulated fleet, published over MQTT or written to a file."""

import asyncio
import contextlib
import time
from math import inf, isfinite
from pathlib import Path

import click
import msgspec
from pydantic import ValidationError

from services.cli.options import config_option
from services.config import load_config
from services.errors import UserError
from services.intake.broker import MqttSettings
from services.simulator.designs import DESIGNS, profiles_toml
from services.simulator.field.scenes import STICK
from services.simulator.fleet import DEFAULT_PACKS, DEFAULT_PERIOD_S, FIELD_PACKS, Fleet
from services.simulator.publisher import DEFAULT_TOPIC, publish_fleet


def _finite(_context: click.Context, _option: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and not isfinite(seconds):
        raise click.BadParameter("should be a finite number of seconds")
    return seconds


def _topic(_context: click.Context, _option: click.Parameter, topic: str) -> str:
    if "{pack}" not in topic or "+" in topic or "#" in topic:
        raise click.BadParameter(f"should hold {{pack}} and no wildcard, like {DEFAULT_TOPIC}")
    return topic


@click.command(context_settings={"show_default": True})
@config_option
@click.option("--broker", metavar="URL", help="Publish here, not to the configuration's broker.")
@click.option("--topic", default=DEFAULT_TOPIC, callback=_topic, help="Where each pack publishes.")
@click.option("--packs", type=click.IntRange(min=1), default=DEFAULT_PACKS, help="The size of the fleet.")
@click.option(
    "--period",
    "period_s",
    type=click.FloatRange(min=0.01),
    default=DEFAULT_PERIOD_S,
    callback=_finite,
    metavar="SECONDS",
    help="The time between a pack's samples.",
)
@click.option(
    "--duration",
    "duration_s",
    type=click.FloatRange(min=0, min_open=True),
    callback=_finite,
    metavar="SECONDS",
    help="Stop after this long.  [default: at Ctrl-C]",
)
@click.option("--seed", default=0, help="Picks the cells, thresholds, users and noise.")
@click.option("--backlog", is_flag=True, help="First send each pack's recent past.")
@click.option("--field", is_flag=True, help="Let some packs lose power, sleep, upload late or misreport.")
@click.option(
    "--output",
    type=click.Path(dir_okay=False, allow_dash=True),
    help="Publish nothing: write the last --duration seconds to this file, as JSON lines.",
)
@click.option(
    "--profiles", "print_profiles", is_flag=True, help="Print the fleet's profiles as TOML, and stop."
)
def command(
    config_path: Path | None,
    broker: str | None,
    topic: str,
    packs: int,
    period_s: float,
    duration_s: float | None,
    seed: int,
    backlog: bool,
    field: bool,
    output: str | None,
    print_profiles: bool,
) -> None:
    """Publish a simulated fleet over MQTT."""
    if field and output:
        raise UserError("--field needs a broker: a file would not show when each message arrived")
    if field and packs < FIELD_PACKS:
        raise UserError(f"--field needs --packs {FIELD_PACKS} or more")
    if print_profiles:
        click.echo(profiles_toml([*DESIGNS.values(), *([STICK] if field else [])]), nl=False)
    elif output:
        if duration_s is None:
            raise UserError("--output needs --duration, the number of seconds to simulate")
        start_ts = int(time.time() - duration_s)
        _write(Fleet(start_ts, packs, period_s=period_s, seed=seed, backlog=backlog), duration_s, output)
    else:
        mqtt = _broker_settings(config_path, broker)
        fleet = Fleet(time.time(), packs, period_s=period_s, seed=seed, backlog=backlog, field=field)
        host, port = mqtt.address
        click.echo(f"Publishing {packs} simulated packs to {topic} at {host}:{port}", err=True)
        with contextlib.suppress(KeyboardInterrupt):
            asyncio.run(
                publish_fleet(fleet, mqtt.client_options(), topic=topic, duration_s=duration_s or inf)
            )


def _broker_settings(config_path: Path | None, url: str | None) -> MqttSettings:
    if url is None:
        return load_config(config_path).mqtt
    # The configuration's credentials are for its own broker, so they do not follow to another.
    try:
        return MqttSettings(url=url)
    except ValidationError as error:
        raise UserError(
            "--broker should look like mqtt://host:1883; for one that needs a password, use --config"
        ) from error


def _write(fleet: Fleet, duration_s: float, path: str) -> None:
    past = ((pack, sample) for pack, samples in fleet.backlog() for sample in samples)
    try:
        with click.open_file(path, "wb") as file:
            for samples in (past, fleet.live(duration_s)):
                file.writelines(
                    msgspec.json.encode({"pack": pack} | sample) + b"\n" for pack, sample in samples
                )
    except BrokenPipeError:
        raise  # click ends quietly when the reader of a pipe has had enough
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error
