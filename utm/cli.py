"""The `utm` command. Exit status: 0 the run finished, 2 bad input, 1 anything else."""

import atexit
import gc
import io
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import utm
from utm.errors import InputError

Backend = Annotated[str, typer.Option(metavar="auto|cpu|cuda", help="Where reachability is solved.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. Repeatable.")
]
AllowCode = Annotated[bool, typer.Option("--allow-code", help="Run the Python file that policy.code names.")]
app = typer.Typer(
    help="Plan, fly and audit drone traffic over a city.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.command()
def run(
    scenario: Annotated[
        str,
        typer.Argument(
            help="A TOML file, or a bundled scenario: san-francisco, san-francisco-raid, helsinki, bay-area."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    settings: Settings = None,
    backend: Backend = "auto",
    allow_code: AllowCode = False,
) -> None:
    """Plan, fly and audit a scenario."""
    from utm.commands.progress import TerminalWatcher
    from utm.report.terminal import print_summary
    from utm.runs.precompile import compiling_aside

    watcher = TerminalWatcher()
    with compiling_aside(), watcher.bars:
        result = utm.run(
            scenario, out, overrides=_overrides(settings), backend=backend, watcher=watcher, allow_code=allow_code
        )
    print_summary(result, out)


@app.command()
def study(
    study: Annotated[str, typer.Argument(help="A TOML file, or a bundled study: capacity, fleet, highways, impact.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results. A study goes on from them.")],
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. By default, one for each core that may be used.")
    ] = None,
    allow_code: AllowCode = False,
) -> None:
    """Run scenario keys against seeds, and compare them."""
    from utm.commands.progress import TerminalWatcher

    watcher = TerminalWatcher()
    with watcher.bars:
        found = utm.study(study, out, scheduler=scheduler, workers=workers, watcher=watcher, allow_code=allow_code)
    print(f"{found.performed:,} runs made and {found.reused:,} reused. {found.verdict}")
    print(f"Results are in {out}")
    if found.failed == len(found.results):
        raise typer.Exit(1)


@app.command()
def render(
    source: Annotated[str, typer.Argument(help="The folder of a run or a demo, or a demo's name.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .gif or an .mp4.")],
    seconds: Annotated[float, typer.Option(help="The length of a run's film.")] = 15,
    fps: Annotated[float, typer.Option(help="Its frames a second.")] = 12,
    start: Annotated[float | None, typer.Option(help="The second of the run to start at.")] = None,
    end: Annotated[float | None, typer.Option(help="The second to end at.")] = None,
) -> None:
    """Make a film of a run or a demo."""
    utm.render(source, out, seconds=seconds, fps=fps, start=start, end=end)
    print(f"Wrote {out}")


@app.command()
def check(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a bundled scenario.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for check.png.")] = Path(),
    settings: Settings = None,
) -> None:
    """Report every problem of a scenario and draw what was read, without planning."""
    found = utm.check(scenario, out, overrides=_overrides(settings))
    _print_warnings(found.warnings)
    if found.zones:
        from utm.commands.check import ZONE_LIST
        from utm.report.terminal import print_zones

        print_zones(found.zones, 15, f"{out / ZONE_LIST} has them all")
    if found.picture:
        counts = ", ".join(f"{count:,} {what}" for what, count in found.understood.items() if count)
        print(f"Read: {counts}. It is drawn in {found.picture}")
    if found.errors:
        raise InputError("\n".join(found.errors))
    print("Nothing stops a run. Read the warnings first." if found.warnings else "Nothing stops a run.")


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="A map layer, a zone file or a flight list.")],
    role: Annotated[
        str, typer.Option(help="A layer's role, such as terrain, buildings or zones. Or flights, pads, wind.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print every item, as JSON.")] = False,
    layer: Annotated[str | None, typer.Option(help="Which of the file's layers.")] = None,
    crs: Annotated[str | None, typer.Option(help="Its CRS, if it states none.")] = None,
    height: Annotated[str | None, typer.Option(help="The column of heights.")] = None,
    value: Annotated[str | None, typer.Option(help="The column of people or costs.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any other key of its table. Repeatable.")
    ] = None,
) -> None:
    """Show what is understood of one input file."""
    from utm.formats.scenarios.overrides import nested
    from utm.report.terminal import print_inspection

    given = {"layer": layer, "crs": crs, "height": height, "value": value}
    given = {key: each for key, each in given.items() if each is not None}
    found = utm.inspect(file, role, nested(given | _overrides(settings)))
    _print_warnings(found["warnings"])
    if as_json:
        print(json.dumps(found, allow_nan=False))
    else:
        print_inspection(found)


@app.command()
def highways(
    scenario: Annotated[str, typer.Argument(help="A TOML file, or a bundled scenario.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("highways"),
    settings: Settings = None,
) -> None:
    """Place and draw a scenario's highway network alone."""
    lines = utm.place_network(scenario, out, overrides=_overrides(settings))
    print(f"Wrote {len(lines)} highways, {lines.length_m.sum() / 1000:,.1f} km in all, to {out}")


@app.command()
def export(
    plan: Annotated[Path, typer.Argument(help="The folder of a run, or a saved plan.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the files.")],
    format: Annotated[
        str,
        typer.Option(
            metavar="f3548|qgc|kml|gpkg|czml",
            help="ASTM F3548 intents, QGroundControl missions, SORA's areas, or a replay for Cesium.",
        ),
    ],
    settings: Settings = None,
) -> None:
    """Write each accepted flight in another system's format."""
    index = utm.export(plan, out, format, _overrides(settings))
    print(f"Wrote {len(index['files'])} flights to {out}", *index["notes"], sep="\n")


@app.command()
def verify(
    run: Annotated[Path, typer.Argument(help="The folder of a run, or a saved plan.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the results. By default, beside the plan.")
    ] = None,
    flights: Annotated[int, typer.Option(min=1, metavar="N", help="How many to fly, hardest first.")] = 20,
    gust_factor: Annotated[float, typer.Option(help="Makes the gusts so many times as strong.")] = 1,
    bound_factor: Annotated[float, typer.Option(help="Scales the bounds that flights are held to.")] = 1,
) -> None:
    """Fly a run's hardest flights in RotorPy, and report each that leaves its tube."""
    from utm.commands.progress import TerminalWatcher
    from utm.report.terminal import print_verification

    out = out or (run if run.is_dir() else run.parent)
    watcher = TerminalWatcher()
    with watcher.bars:
        found = utm.verify(
            run, out, flights=flights, gust_factor=gust_factor, bound_factor=bound_factor, watcher=watcher
        )
    print_verification(found, out)


@app.command()
def demo(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list them.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.")] = None,
    backend: Backend = "auto",
) -> None:
    """Run a published experiment."""
    from rich.console import Console

    from utm.commands.progress import TerminalWatcher
    from utm.demos import DEMOS, run_demo
    from utm.demos.tables import tables

    if name is None:
        print("\n".join(f"{each:20}{purpose}" for each, purpose in DEMOS.items()))
        return
    if out is None:
        raise InputError(f"Say where the results should go: utm demo {name} --out DIR")
    watcher = TerminalWatcher()
    with watcher.bars:
        figures = run_demo(name, out, backend, watcher)
    Console(highlight=False).print(DEMOS[name], *tables(figures))
    print(f"Results are in {out}")


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it.")]) -> None:
    """Write a commented scenario to start from."""
    from utm.formats.scenarios.bundled import write_starter

    scenario = write_starter(folder)
    print(f"Wrote {scenario}. Try it with: utm run {scenario} --out {folder / 'out'}")


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from utm.formats.scenarios.overrides import parse_settings

    return parse_settings(settings or ())


def _print_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def main() -> None:
    """Runs the command line, and turns errors into messages and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show must not fail a finished run
    gc.set_threshold(100_000)  # a large run makes millions of lasting objects, and few cycles
    atexit.register(gc.freeze)  # or Python would search them all once more as it exits
    try:
        app(prog_name="utm")
    except InputError as error:
        print(*(f"Error: {line}" for line in str(error).splitlines()), sep="\n", file=sys.stderr)
        sys.exit(2)
    except (OSError, MemoryError) as error:
        from reach.runtime.storage import NotReplacedError

        message = error if isinstance(error, NotReplacedError) else f"the run could not finish: {error!r}"
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(1)
