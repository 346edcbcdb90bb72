"""The door to the PettingZoo environment, which needs an extra."""

from collections.abc import Mapping
from importlib import util
from typing import TYPE_CHECKING, Any

from utm.errors import InputError
from utm.runs.pipeline import FilePath

if TYPE_CHECKING:
    from utm.runs.environment import Environment


def parallel_env(
    scenario: FilePath, *, overrides: Mapping[str, Any] | None = None, neighbours: int = 4
) -> "Environment":
    """A scenario as a parallel environment of PettingZoo, with no reservations unless `overrides` asks for them.

    Each agent observes so many of its nearest `neighbours`.
    """
    if util.find_spec("pettingzoo") is None:
        raise InputError("The environment needs PettingZoo. Install it with: pip install 'reach-utm[pettingzoo]'")
    from utm.runs.environment import Environment

    return Environment(scenario, overrides=overrides, neighbours=neighbours)
