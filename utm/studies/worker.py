"""What happens on a worker, which shares no disk with the client."""

import json
import shutil
import threading
from pathlib import Path
from typing import Any

from distributed import Worker, WorkerPlugin, get_worker

from utm.errors import InputError
from utm.formats.scenarios.complaints import dotted
from utm.formats.scenarios.overrides import overridden
from utm.model import Scenario
from utm.reuse import Store, code_hash, reusing
from utm.runs.pipeline import Pipeline
from utm.runs.watcher import Watcher

# Compiled kernels keep state, and each run uses the cores that it is given, so runs in one process take turns.
_ONE_AT_A_TIME = threading.Lock()


class Inputs(WorkerPlugin):
    """A study's input files. The scheduler hands them to every worker, also to one that joins later."""

    def __init__(self, name: str, files: dict[str, bytes]) -> None:
        self.name = name
        self.files = files
        self.store = Store()

    def setup(self, worker: Worker) -> None:
        """Writes the files into a folder of the worker's."""
        self.folder = Path(worker.local_directory, self.name)
        for name, content in self.files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(content)

    def teardown(self, worker: Worker) -> None:
        """Removes that folder."""
        shutil.rmtree(self.folder, ignore_errors=True)


class _Quiet(Watcher):
    def warn(self, message: str) -> None:
        """Says nothing: the summary has the warnings."""


def perform(text: str, plugin: str, code: str, allow_code: bool) -> dict[str, Any]:
    """One run's `summary`, or its `error`. The scenario comes as JSON, since Dask would search a dict for tasks."""
    if code != code_hash():
        return {"error": "A worker has another version of reach-utm than the client. Install the same on all."}
    inputs: Any = get_worker().plugins[plugin]
    document = json.loads(text)
    named = Scenario.model_validate(document).paths()
    paths = {dotted(way): inputs.folder / path for way, path in named.items()}

    def portable(message: str) -> str:
        for path in paths.values():
            message = message.replace(str(path), path.name)
        return message

    try:
        with _ONE_AT_A_TIME, reusing(inputs.store):
            scenario = Scenario.model_validate(overridden(document, paths, displace=False))
            pipeline = Pipeline(_Quiet(), allow_code=allow_code)
            summary = pipeline.fly(pipeline.plan(scenario, source=Path("the scenario"))).summary
    except Exception as error:  # whatever it is, it must not cost the other runs
        return {"error": portable(str(error) if isinstance(error, InputError) else repr(error))}
    return {"summary": summary | {"warnings": [portable(each) for each in summary["warnings"]]}}
