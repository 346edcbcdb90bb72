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
from utm.formats.outputs.provenance import file_hashes
from utm.formats.scenarios.bundled import SCENARIOS, find_scenario
from utm.formats.scenarios.complaints import dotted
from utm.formats.scenarios.overrides import overridden
from utm.formats.scenarios.scenario_file import as_document, load_scenario, parse_table, read_toml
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
    """One run of a case, at a `demand` if it is part of a search.

    `document` is the scenario, with each path as `folder/name`, where the folder stands for the file's content. So
    `key` changes with the inputs and the code, but not with where the files lie. A run that is known to be impossible
    has an `error` in place of a document.
    """

    case: Case
    demand: Mapping[str, float]
    key: str
    document: dict[str, Any] = field(default_factory=dict)
    files: Mapping[str, Path] = field(default_factory=dict)
    hashes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    error: str = ""


class Design:
    """A study file, read: its `factors` with their values, and the `cases` that cross them with the seeds."""

    def __init__(self, name: str | Path, warn: Warn) -> None:
        self.path = _find_study(name)
        self.study = study = _read_study(self.path, warn)
        beside = self.path.parent / study.scenario
        try:
            self._scenario = find_scenario(beside if beside.exists() else study.scenario)
        except InputError as error:
            raise InputError(f"{self.path}: scenario: {error}") from error
        self.factors = ({VARIANT: list(study.variants)} if study.variants else {}) | study.vary
        count = math.prod(map(len, self.factors.values())) * len(study.seeds)
        if count > _MOST_CASES:
            raise InputError(f"{self.path}: {count:,} runs are over the limit of {_MOST_CASES:,}. Vary less.")
        policies = [dict(zip(self.factors, values, strict=True)) for values in product(*self.factors.values())]
        self.cases = [Case(policy, seed) for policy in policies for seed in study.seeds]
        self._hashes = cache(file_hashes)

    def run(self, case: Case, per_hour: float | None = None) -> Run:
        """The run of a case: in a capacity search, that at a demand of `per_hour` flights."""
        study = self.study
        demand = {}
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
    """The names of the studies that ship with the package."""
    return sorted(path.stem for path in (SCENARIOS / "studies").glob("*.toml"))


def _find_study(name: str | Path) -> Path:
    if (path := Path(name).expanduser()).is_file():
        return path
    if str(name) in bundled_studies():
        return SCENARIOS / "studies" / f"{name}.toml"
    raise InputError(
        f"{name}: no such study file, and no bundled study has that name. {suggest(str(name), bundled_studies())}"
    )


def _read_study(path: Path, warn: Warn) -> Study:
    def flattened(table: Any) -> Any:
        return _flat(table) if isinstance(table, dict) else table  # anything else is refused below

    document: dict[str, Any] = {"name": path.stem} | read_toml(path, warn)
    for name in document.keys() & {"set", "vary"}:
        document[name] = flattened(document[name])
    if isinstance(document.get("variants"), dict):
        document["variants"] = {name: flattened(keys) for name, keys in document["variants"].items()}
    return parse_table(Study, document, path)


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A table with dotted keys. TOML reads a dotted key without quotes as tables within tables."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {prefix + key: value}
    return flat


def _digest(item: Any) -> str:
    return hashlib.sha256(json.dumps(item, default=str).encode()).hexdigest()[:24]
