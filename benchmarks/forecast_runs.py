"""Scores the twin on the reference runs with their own scoring script, as they are or altered."""

import contextlib
import csv
import importlib.util
import io
import json
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tests.support.paths import SHARED
from twin import PackTwin, Profile, Sample

Row = dict[str, float]
Scores = dict[str, Any]


@dataclass(frozen=True)
class Run:
    name: str
    facts: dict[str, Any]  # the target, start, end and profile
    rows: list[Row]
    has_current: bool = True

    @property
    def make(self) -> str:
        return self.name.split("-")[0]

    def twins(self) -> Iterator[PackTwin]:
        """The same twin after each sample."""
        twin = PackTwin(Profile(**tomllib.loads(self.facts["profile"])))
        cells = [column for column in self.rows[0] if column.startswith("cell")]
        for row in self.rows:
            twin.step(
                Sample(
                    row["ts"],
                    tuple(row[column] for column in cells),
                    row["current"] if self.has_current else None,
                    (row["temp1"],) if "temp1" in row else (),
                    charger=bool(row["charger"]) if "charger" in row else None,
                )
            )
            yield twin


def reference(path: str) -> Path:
    if not SHARED.is_dir():
        sys.exit(f"the reference runs are not in {SHARED}")
    return SHARED / path


def scoring_script(name: str) -> Any:
    spec = importlib.util.spec_from_file_location(name, reference(f"{name}.py"))
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    return script


def load(folder: str) -> list[Run]:
    return read(reference(f"runs/{folder}"))


def read(folder: Path) -> list[Run]:
    runs = []
    for facts in sorted(folder.glob("*.json")):
        with facts.with_suffix(".csv").open() as log:
            rows = [{column: float(text) for column, text in row.items()} for row in csv.DictReader(log)]
        runs.append(Run(facts.stem, json.loads(facts.read_text()), rows))
    return runs


def forecasts_when_read(run: Run, points: Iterable[float]) -> list[tuple[float, dict[str, Any]]]:
    """What `packtwin replay --states` prints, at just the samples that the script reads."""
    start, end = run.facts["start"], run.facts["end"]
    read = {
        max(row["ts"] for row in run.rows if row["ts"] <= start + point * (end - start)) for point in points
    }
    return [(twin.ts, twin.state.forecast.model_dump()) for twin in run.twins() if twin.ts in read]


def score(runs: list[Run], forecasts: Callable[[Run, Iterable[float]], Any] = forecasts_when_read) -> Scores:
    script = scoring_script("score_forecasts")
    by_name = {run.name: run for run in runs}
    script.replay = lambda _program, log, _facts: forecasts(by_name[log.stem], script.POINTS)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        for run in runs:
            Path(folder, f"{run.name}.json").write_text(json.dumps(run.facts))
            with Path(folder, f"{run.name}.csv").open("w") as log:
                writer = csv.DictWriter(log, run.rows[0])
                writer.writeheader()
                writer.writerows(run.rows)
        return script.score(folder, "in this process")
