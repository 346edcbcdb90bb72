"""The four-against-four game of Chen, Zhou and Tomlin, by the 4D game and by path defence."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from utm.demos.progress import stage
from utm.games import Defense, Duels, Outcome, PathDefense, play, winning_pairs
from utm.games.published import ARENA, ATTACKERS, DEFENDERS
from utm.report.interception import draw_arena, draw_play, key_to_marks, shade_wins

_SECONDS = 4.0
_PUBLISHED_MATCHING = {"4D game": 4, "path defence": 3}


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Finds the winning pairs by each method, plays the game, and draws both."""
    figure = Figure(figsize=(15, 10.5), dpi=100, layout="constrained")
    methods: dict[str, Callable[[], Defense]] = {
        "4D game": lambda: Duels(ARENA, 45, backend, keep=False),
        "path defence": lambda: PathDefense(ARENA),
    }
    cases = []
    for (method, build), row in zip(methods.items(), figure.subplots(2, 3), strict=True):
        stage(f"Solving: {method}")
        start = time.perf_counter()
        defense = build()
        wins = winning_pairs(defense, ATTACKERS, DEFENDERS)
        seconds = time.perf_counter() - start
        outcome = play(defense, ATTACKERS, DEFENDERS, _SECONDS)
        cases.append(
            {
                "method": method,
                "matching_size": len(outcome.matching),
                "published": _PUBLISHED_MATCHING[method],
                "seconds": round(seconds, 1),
                "bound": outcome.bound,
                "through": outcome.through,
                "wins": " ".join(f"{DEFENDERS[d].name}>{ATTACKERS[a].name}" for d, a in sorted(wins)),
            }
        )
        stage("Drawing")
        _draw_row(row, method, defense, outcome)
        if method == "4D game":
            _animate(outcome, folder / "interception.gif")
    figure.legend(handles=key_to_marks("Defender wins"), loc="outside lower center", ncols=8)
    figure.savefig(folder / "interception.png")
    return {"cases": cases}


def _draw_row(row: Any, method: str, defense: Defense, outcome: Outcome) -> None:
    """Draws from where a defender beats the second attacker and the fourth, and then the game as it was played."""
    *regions, played = row
    for axes, attacker in zip(regions, ATTACKERS[1::2], strict=True):
        shade_wins(axes, defense, attacker, DEFENDERS[:1], "defender")
        draw_play(axes, outcome, (ATTACKERS, DEFENDERS), 0)
        axes.set_title(f"{method}: from where a defender beats {attacker.name}")
    draw_play(played, outcome, (ATTACKERS, DEFENDERS))
    played.set_title(f"{method}: matching of {len(outcome.matching)}, {outcome.through} through")
    for axes in row:
        draw_arena(axes, ARENA)


def _animate(outcome: Outcome, path: Path) -> None:
    movie = Figure(figsize=(6, 6), dpi=80, layout="constrained")
    axes = movie.add_subplot()
    last = len(outcome.times) - 1

    def draw(step: int) -> list[Any]:
        axes.clear()
        draw_arena(axes, ARENA)
        draw_play(axes, outcome, (ATTACKERS, DEFENDERS), step)
        axes.set_title(f"t = {outcome.times[step]:.2f}")
        return []

    FuncAnimation(movie, draw, [*range(0, last, 3), last]).save(path, PillowWriter(8))
