"""Runs what is left of a study, and keeps each result as it comes."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
from distributed import Client, Future, as_completed

import reach
from reach.runtime.storage import replacing
from utm.errors import InputError
from utm.formats.outputs import folders
from utm.formats.outputs.provenance import companions
from utm.model import Policy
from utm.reuse import code_hash
from utm.runs.pilots import require_consent
from utm.runs.watcher import Watcher
from utm.studies.cluster import connected
from utm.studies.design import Case, Design, Run
from utm.studies.folder import FORMAT_VERSION, write_study
from utm.studies.search import Search
from utm.studies.worker import Inputs, perform

Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class StudyResult:
    """A finished study: the tables of its folder, and a sentence on its safety.

    `performed` runs were made now, and `reused` were found in the folder.
    """

    results: pd.DataFrame = field(repr=False)
    means: pd.DataFrame = field(repr=False)
    differences: pd.DataFrame = field(repr=False)
    capacity: pd.DataFrame = field(repr=False)
    verdict: str
    performed: int
    reused: int

    @property
    def failed(self) -> int:
        """How many runs could not be made."""
        return int((self.results.status == "failed").sum())


def study(
    name: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    watcher: Watcher | None = None,
    allow_code: bool = False,
) -> StudyResult:
    """Runs a study file or a bundled study into `out`, going on from any results that are there.

    Runs go to the Dask `scheduler` at that address or else to so many local `workers`, by default one for each core.
    Local workers are new processes, so a script that calls this needs an `if __name__ == "__main__":` guard.
    With `allow_code`, they run the Python file that `policy.code` names.
    """
    watcher = watcher or Watcher()
    out = Path(out)
    design = Design(os.fspath(name), watcher.warn)
    runner = _StudyRunner(design, out / "runs", watcher, allow_code)
    if (out / "summary.json").exists():
        raise InputError(f"--out {out}: it holds a run, whose report would be replaced. Choose another folder.")
    folders.prepare_folder(out / "runs")
    watcher.stage("study")
    runner.conduct(scheduler, workers)
    tables = write_study(out, design, runner.done, runner.searches)
    return StudyResult(**tables, performed=runner.performed, reused=runner.reused)


class _StudyRunner:
    """Works through a design. It keeps a record of each run in `folder`, and those of each case in `done`."""

    def __init__(self, design: Design, folder: Path, watcher: Watcher, allow_code: bool) -> None:
        self.design = design
        self.folder = folder
        self.watcher = watcher
        self.allow_code = allow_code
        capacity = design.study.capacity
        self.searches = {case: Search(capacity) for case in design.cases} if capacity else {}
        self.done: dict[Case, list[tuple[Run, Record]]] = {case: [] for case in design.cases}
        self.performed = self.reused = 0
        self._expected = len(design.cases) * (capacity.steps if capacity else 1)
        self._first = [run for case in design.cases for run in self._next(case)]
        mistyped = [run for run in self._first if "unknown key" in run.error or "no such place" in run.error]
        if mistyped or all(run.error for run in self._first):
            lines = (mistyped or self._first)[0].error.splitlines()
            raise InputError("\n".join(f"{design.path}: {line}" for line in lines))
        try:
            for run in self._first:
                require_consent(Policy(**run.document.get("policy", {})), allow_code)
        except InputError as error:
            raise InputError(f"{design.path}: {error}") from error

    def conduct(self, scheduler: str | None, workers: int | None) -> None:
        """Makes every run that has no record yet. A search's next run is submitted as its last one ends."""
        left = [each for run in self._first for each in self._unfinished(run)]
        if not left:
            return
        with ExitStack() as stack:
            client = stack.enter_context(connected(scheduler, workers, len(left)))
            plugin = f"utm-{uuid.uuid4().hex}"
            client.register_plugin(Inputs(plugin, _contents(left)), name=plugin)
            stack.callback(_unregister, client, plugin)
            pending: dict[Future, Run] = {}
            arrivals = as_completed(loop=client.loop)

            def submit(runs: Iterator[Run] | list[Run]) -> None:
                for run in runs:
                    future = client.submit(
                        perform, json.dumps(run.document), plugin, code_hash(), self.allow_code, pure=False
                    )
                    pending[future] = run
                    arrivals.add(future)

            if not client.nthreads():
                self.watcher.warn("The scheduler has no workers yet. The study waits for one.")
            submit(left)
            for future in arrivals:
                run = pending.pop(future)
                self._keep(run, _outcome(future))
                future.release()
                submit(each for following in self._next(run.case) for each in self._unfinished(following))

    def _next(self, case: Case) -> list[Run]:
        """The next run of a case, in a list, or none if the case is finished."""
        if case not in self.searches:
            return [] if self.done[case] else [self.design.run(case)]
        demand = self.searches[case].next_demand()
        return [self.design.run(case, demand)] if demand else []

    def _unfinished(self, run: Run) -> list[Run]:
        """Takes in what is already known of this run and those that follow it, and returns the first that is not."""
        if run.error:
            self._note(run, {"error": run.error})
        elif stored := self._stored(run):
            self.reused += 1
            self._note(run, stored)
        else:
            return [run]
        return [each for following in self._next(run.case) for each in self._unfinished(following)]

    def _stored(self, run: Run) -> Record | None:
        """A run's record from an earlier time. One that failed, or is damaged, does not count."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((self.folder / f"{run.key}.json").read_text("utf-8"))
            if record["scenario"] == run.document and record["summary"]["requested"]:
                return record
        return None

    def _keep(self, run: Run, outcome: Record) -> None:
        record = {"format_version": FORMAT_VERSION, "version": reach.__version__, "code": code_hash()}
        record |= {"scenario": run.document, "sha256": run.hashes} | outcome
        with replacing(self.folder / f"{run.key}.json") as scratch:
            folders.write_json(scratch, record)
        self.performed += 1
        self._note(run, record)

    def _note(self, run: Run, record: Record) -> None:
        self.done[run.case].append((run, record))
        if run.case in self.searches:
            self.searches[run.case].note(run.demand["flights.per_hour"], record.get("summary"))
        if "error" in record:
            self.watcher.warn(f"A run failed ({dict(run.case.policy)}, seed {run.case.seed}): {record['error']}")
        self.watcher.progress(min((self.performed + self.reused) / self._expected, 1))


def _contents(runs: list[Run]) -> dict[str, bytes]:
    """The bytes of the runs' input files, by their names on a worker."""
    paths = {name: path for run in runs for name, path in run.files.items()}
    return {
        (PurePosixPath(name).parent / own_name).as_posix(): each.read_bytes()
        for name, path in paths.items()
        for own_name, each in companions(path).items()
    }


def _outcome(future: Future) -> Record:
    if future.status == "cancelled":
        raise OSError("the scheduler was lost. What was finished is kept: run the same command to go on")
    try:
        return future.result()
    except Exception as error:  # such as a run that brought down every worker that it was given to
        return {"error": repr(error)}


def _unregister(client: Client, plugin: str) -> None:
    if client.status == "running":
        with suppress(OSError):
            client.unregister_worker_plugin(plugin)
