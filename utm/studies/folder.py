"""The tables and the report of a study."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import reach
from utm.formats.outputs import folders
from utm.report.study import study_charts, study_page
from utm.report.verdict import gaps_in_cover, nothing_entered
from utm.reuse import code_hash
from utm.studies import statistics
from utm.studies.design import Case, Design, Run
from utm.studies.search import Search

FORMAT_VERSION = 1
_NOT_FIGURES = (
    "format_version",
    "version",
    "name",
    "seed",
    "crs",
    "warnings",
    "credits",
    "seconds",
    "fates",
    "checked",
    "cover",
    "unresolved_hazards",
    "not_measured",
    "wind",
)
_VIOLATIONS = (
    "losses_of_separation",
    "zone_violations",
    "building_violations",
    "terrain_violations",
    "height_violations",
    "reserve_violations",
    "losses_by_failures",
    "entries_by_failures",
    "reservation_departures",
    "unresolved",
)
_FILES = ("capacity.csv", "effects.png", "trade-offs.png")


def write_study(
    out: Path, design: Design, done: Mapping[Case, list[tuple[Run, dict[str, Any]]]], searches: Mapping[Case, Search]
) -> dict[str, Any]:
    """Writes a study's tables, pictures and page, and returns the tables and the verdict."""
    records = [pair for pairs in done.values() for pair in pairs]
    results = pd.DataFrame(_row(*pair) for pair in records)
    keys = list(design.factors)
    firsts = {key: _cell(values[0]) for key, values in design.factors.items()}
    capacity = pd.DataFrame(_labels(case) | search.outcome() for case, search in searches.items())
    # The runs of a search are each at another demand, so only its outcome can be compared.
    compared = capacity if searches else results
    numbers = compared.drop(columns=[*keys, "seed", "met", "missed"], errors="ignore").select_dtypes("number")
    figures = [name for name in numbers if numbers[name].notna().any()]
    means = statistics.means(compared, keys, figures)
    differences = statistics.differences(compared, firsts, figures)
    summaries = [record["summary"] for _, record in records if "summary" in record]
    clean, verdict = _verdict(results, capacity, summaries)
    tables = {"results": results, "means": means, "differences": differences, "capacity": capacity}
    with folders.staged(out, last="results.csv", stale=_FILES) as scratch:
        for name, table in tables.items():
            if len(table.columns):
                folders.write_table(scratch / f"{name}.csv", table)
        facts = {"format_version": FORMAT_VERSION, "version": reach.__version__, "code": code_hash()}
        hashes = {name: each for run, _ in records for files in run.hashes.values() for name, each in files.items()}
        study = design.study.model_dump(mode="json", exclude_none=True)
        folders.write_json(scratch / "study.json", facts | {"study": study, "sha256": hashes})
        charts = study_charts(means, keys, scratch)
        page = study_page(design.study, tables, keys, charts, summaries, clean, verdict)
        (scratch / "report.html").write_text(page, "utf-8")
    return tables | {"verdict": verdict}


def _cell(value: Any) -> Any:
    return json.dumps(value, default=str) if isinstance(value, list | dict) else value


def _labels(case: Case) -> dict[str, Any]:
    return {"seed": case.seed} | {key: _cell(value) for key, value in case.policy.items()}


def _row(run: Run, record: Mapping[str, Any]) -> dict[str, Any]:
    row = _labels(run.case) | dict(run.demand) | {"status": "ok" if "summary" in record else "failed"}
    return row | {"error": record.get("error", ""), "run": run.key} | _figures(record.get("summary", {}))


def _figures(summary: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A summary's figures, with those of its inner tables under dotted names."""
    flat: dict[str, Any] = {}
    for key, value in summary.items():
        if isinstance(value, dict) and (prefix or key not in _NOT_FIGURES):
            flat |= _figures(value, f"{prefix}{key}.")
        elif key not in _NOT_FIGURES:
            flat[prefix + key] = float("nan") if value is None else value
    return flat


def _verdict(results: pd.DataFrame, capacity: pd.DataFrame, summaries: list[dict[str, Any]]) -> tuple[bool, str]:
    failed = int((results.status == "failed").sum())
    unsafe = int((results.reindex(columns=_VIOLATIONS) > 0).any(axis=1).sum())
    unbounded = int(capacity.search.isin(["below low", "above high"]).sum()) if len(capacity) else 0
    faults = []
    if unsafe:
        faults.append(f"{unsafe:,} of {len(results):,} runs had violations.")
    if failed:
        faults.append(f"{failed:,} of {len(results):,} runs failed, and are left out of the means.")
    if unbounded:
        faults.append(f"{unbounded:,} searches ended outside their range, and are left out: widen it.")
    all_clear = f"No run lost separation{nothing_entered(summaries)}.{gaps_in_cover(summaries)}"
    return not faults, " ".join(faults) or all_clear
