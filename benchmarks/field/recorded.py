"""Reads a fleet's log, in the layout of ../shared/runs/lives and of `benchmarks.lives`."""

import csv
import gzip
import json
import tomllib
from collections import defaultdict
from pathlib import Path

from twin import Profile, Sample


def read_packs(about: Path) -> tuple[Profile, dict[str, list[Sample]]]:
    """`about` is the fleet's JSON file. The samples name no pack."""
    packs = defaultdict(list)
    with gzip.open(about.with_suffix(".csv.gz"), "rt") as file:
        for row in csv.DictReader(file):
            cells, temps = (float(row["cell1"]),), (float(row["temp1"]),) if row.get("temp1") else ()
            packs[row["pack"]].append(Sample(float(row["ts"]), cells, float(row["current"]), temps))
    return Profile(**tomllib.loads(json.loads(about.read_text())["profile"])), packs
