"""From a study file to the runs that it asks for."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from utm.errors import InputError, Warn, suggest
from utm.formats.bundled import SCENARIOS, find_scenario
from utm.formats.complaints import dotted
from utm.formats.provenance import file_hashes
from utm.formats.scenario_file import as_document, load_scenario, overridden, parse_table, read_toml
from utm.model.study_keys import Study
from utm.reuse import code_hash

VARIANT = "variant"
_MOST_CASES = 100_000


@dataclass(frozen=True, eq=False)
class Case:
    """A policy, which is a value for each varied key, and a seed."""

    policy: Mapping[str, Any]
    seed: int


@dataclass(frozen=True, eq=False)
class Run:
    """`document` is the scenario, with each path as `folder/name`, where the folder stands for the file's content.

    So `key` changes with the inputs and the code, but not with where the files lie. A run that is known to be
    impossible has an `error` in place of a document.
    """

    case: Case
    demand: Mapping[str, float]
    key: str
    document: dict[str, Any] = field(default_factory=dict)
    files: Mapping[str, Path] = field(default_factory=dict)
    hashes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    error: str = ""


class Design:
    def __init__(self, name: str | Path, warn: Warn) -> None:
        self.path = _find_study(name)
        document: dict[str, Any] = {"name": self.path.stem} | read_toml(self.path, warn)
        for table in ("set", "vary"):
            document |= {table: _flat(document[table])} if isinstance(document.get(table), dict) else {}
        if isinstance(variants := document.get("variants"), dict):
            document["variants"] = {
                name: _flat(keys) if isinstance(keys, dict) else keys for name, keys in variants.items()
            }
        self.study = study = parse_table(Study, document, self.path)
        beside = self.path.parent / study.scenario
        try:
            self._scenario = find_scenario(beside if beside.exists() else study.scenario)
        except InputError as error:
            raise InputError(f"{self.path}: scenario: {error}") from error
        self.factors = ({VARIANT: list(study.variants)} if study.variants else {}) | study.vary
        if (count := math.prod(map(len, self.factors.values())) * len(study.seeds)) > _MOST_CASES:
            raise InputError(f"{self.path}: {count:,} runs are over the limit of {_MOST_CASES:,}. Vary less.")
        policies = [dict(zip(self.factors, values, strict=True)) for values in product(*self.factors.values())]
        self.cases = [Case(policy, seed) for policy in policies for seed in study.seeds]
        self._hashes = cache(file_hashes)

    def run(self, case: Case, per_hour: float | None = None) -> Run:
        study, demand = self.study, {}
        if per_hour and study.capacity:
            count = max(round(per_hour * study.capacity.duration_s / 3600), 1)
            demand = {"flights.per_hour": per_hour, "flights.count": count}
        varied = {key: value for key, value in case.policy.items() if key != VARIANT}
        overrides = study.set | study.variants.get(case.policy.get(VARIANT, ""), {}) | varied | demand
        try:
            scenario, _ = load_scenario(self._scenario, overrides | {"seed": case.seed})
            hashes = {dotted(way): self._hashes(path) for way, path in scenario.paths().items()}
        except (InputError, OSError) as error:
            reason = str(error).replace(" (from --set)", "").replace("--set ", "")
            return Run(case, demand, _digest([overrides, case.seed]), error=reason)
        names = {dotted(way): f"{_digest(hashes[dotted(way)])}/{path.name}" for way, path in scenario.paths().items()}
        document = as_document(scenario)
        for way, name in names.items():
            document = overridden(document, {way: name}, displace=False)
        files = {names[dotted(way)]: path for way, path in scenario.paths().items()}
        return Run(case, demand, _digest([document, code_hash()]), document, files, hashes)


def bundled_studies() -> list[str]:
    return sorted(path.stem for path in (SCENARIOS / "studies").glob("*.toml"))


def _find_study(name: str | Path) -> Path:
    if (path := Path(name).expanduser()).is_file():
        return path
    if str(name) in bundled_studies():
        return SCENARIOS / "studies" / f"{name}.toml"
    raise InputError(
        f"{name}: no such study file, and no bundled study has that name. {suggest(str(name), bundled_studies())}"
    )


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads a dotted key without quotes as tables within tables."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {prefix + key: value}
    return flat


def _digest(item: Any) -> str:
    return hashlib.sha256(json.dumps(item, default=str).encode()).hexdigest()[:24]
