"""A user's own avoidance function, which a scenario names and which runs only if that is allowed."""

import runpy
import traceback
from pathlib import Path
from typing import Any

from utm.errors import InputError
from utm.model import Policy
from utm.simulation.tactical import Observation, Pilot


def require_consent(policy: Policy, allow_code: bool) -> None:
    """Raises if the policy needs code that it does not name, or that the user has not agreed to run."""
    if policy.avoidance != "custom":
        return
    if policy.code is None:
        raise InputError('policy.avoidance is "custom". Name the Python file that has the function in policy.code.')
    if not allow_code:
        raise InputError(
            f"policy.code names {policy.code.name}, which would run with all your rights. Read it, and if you trust "
            "it, add --allow-code or, in Python, allow_code=True."
        )


def load_pilot(policy: Policy, allow_code: bool) -> Pilot | None:
    """The policy's function, if it has one. Its file runs afresh, so no run sees what another left in it."""
    require_consent(policy, allow_code)
    path = policy.code
    if policy.avoidance != "custom" or path is None:
        return None
    try:
        function = runpy.run_path(str(path)).get(policy.function)
    except Exception as error:
        raise _blamed(error, path, "while it was loaded") from error
    if not callable(function):
        raise InputError(
            f"{path}: it has no function {policy.function}. Define it, or name another in policy.function."
        )

    def pilot(own: Observation) -> Any:
        try:
            return function(own)
        except Exception as error:
            raise _blamed(error, path, f"for flight {own.id} at {own.time} s") from error

    return pilot


def _blamed(error: Exception, path: Path, when: str) -> InputError:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    line = lines[-1] if lines else getattr(error, "lineno", None)
    return InputError(f"{path}{f', line {line}' if line else ''}: it raised {error!r} {when}. Mend it there.")
