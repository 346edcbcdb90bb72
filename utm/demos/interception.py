"""The four-against-four game of Chen, Zhou and Tomlin, by the 4D game and by path defence."""

import time
from pathlib import Path
from typing import Any

from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from utm.games import Duels, PathDefense, play, winning_pairs
from utm.games.published import ARENA, ATTACKERS, DEFENDERS
from utm.report.interception import draw_arena, draw_play, key_to_marks, shade_wins

_SECONDS = 4.0


def run(folder: Path, backend: str) -> dict[str, Any]:
    figure, cases = Figure(figsize=(15, 10.5), dpi=100, layout="constrained"), []
    methods: Any = (
        ("4D game", 4, lambda: Duels(ARENA, 45, backend, keep=False)),
        ("path defence", 3, lambda: PathDefense(ARENA)),
    )
    for (method, published, build), row in zip(methods, figure.subplots(2, 3), strict=True):
        start = time.perf_counter()
        defense = build()
        wins = winning_pairs(defense, ATTACKERS, DEFENDERS)
        seconds = time.perf_counter() - start
        outcome = play(defense, ATTACKERS, DEFENDERS, _SECONDS)
        cases.append(
            {"method": method, "matching_size": len(outcome.matching), "published": published}
            | {"seconds": round(seconds, 1), "bound": outcome.bound, "through": outcome.through}
            | {"wins": " ".join(f"{DEFENDERS[d].name}>{ATTACKERS[a].name}" for d, a in sorted(wins))}
        )
        for axes, attacker in zip(row, ATTACKERS[1::2], strict=False):
            shade_wins(axes, defense, attacker, DEFENDERS[:1], "defender")
            draw_play(axes, outcome, (ATTACKERS, DEFENDERS), 0)
            axes.set_title(f"{method}: from where a defender beats {attacker.name}")
        draw_play(row[2], outcome, (ATTACKERS, DEFENDERS))
        row[2].set_title(f"{method}: matching of {len(outcome.matching)}, {outcome.through} through")
        for axes in row:
            draw_arena(axes, ARENA)
        if method == "4D game":
            _animate(outcome, folder / "interception.gif")
    figure.legend(handles=key_to_marks("Defender wins"), loc="outside lower center", ncols=8)
    figure.savefig(folder / "interception.png")
    return {"cases": cases}


def _animate(outcome: Any, path: Path) -> None:
    movie = Figure(figsize=(6, 6), dpi=80, layout="constrained")
    axes, last = movie.add_subplot(), len(outcome.times) - 1

    def draw(step: int) -> list[Any]:
        axes.clear()
        draw_arena(axes, ARENA)
        draw_play(axes, outcome, (ATTACKERS, DEFENDERS), step)
        axes.set_title(f"t = {outcome.times[step]:.2f}")
        return []

    FuncAnimation(movie, draw, [*range(0, last, 3), last]).save(path, PillowWriter(8))
