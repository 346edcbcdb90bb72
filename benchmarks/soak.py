"""A soak test on Dask: `python benchmarks/soak.py --out DIR [--flights 200000] [SCENARIO ...]`.

Run after run flies physical vehicles over terrain in worst-case gusts, under a random policy and with random events. It
fails if a flight that kept to its rules lost separation or entered anything, unless that was reported as unresolved
beforehand. Each run is stored as it ends, so the same command goes on from where it was stopped.

The maps are San Francisco, and Helsinki's buildings on made-up hills. More scenarios may be given: each needs terrain
and generated demand.
"""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from distributed import as_completed
from measure import machine
from soak_cases import helsinki_on_hills
from soak_runs import Record, soak_run

from reach.runtime.storage import replacing
from utm.reuse import code_hash
from utm.studies.cluster import connected


def soak(scenarios: list[str], out: Path, flights: int, scheduler: str | None) -> Iterator[tuple[int, Record]]:
    """The record of each seed, stored or new, until so many flights have taken off."""
    took_off = 0
    seeds = count()
    seed_of = {}
    with connected(scheduler, None, flights) as client:
        running = as_completed(with_results=True, loop=client.loop)
        while took_off < flights or seed_of:
            if took_off < flights and len(seed_of) < max(len(client.nthreads()), 1):
                seed = next(seeds)
                scenario = scenarios[seed % len(scenarios)]
                record = _stored(out / f"{seed}.json", scenario)
                if record is None:
                    future = client.submit(soak_run, scenario, seed)
                    seed_of[future] = seed, scenario
                    running.add(future)
                    continue
            else:
                future, record = next(running)
                seed, scenario = seed_of.pop(future)
                with replacing(out / f"{seed}.json") as scratch:
                    scratch.write_text(json.dumps(record | {"code": code_hash(), "scenario": scenario}))
            # A run that crashed still counts for something, or a broken product would be tried for ever.
            took_off += record["counts"].get("took_off", 1000)
            yield seed, record


def _stored(path: Path, scenario: str) -> Record | None:
    """A run's record, if this very code made it."""
    record = json.loads(path.read_text()) if path.exists() else {}
    return record if (record.get("code"), record.get("scenario")) == (code_hash(), scenario) else None


def main() -> int:
    """Prints each fault as it is found, and then the totals."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--flights", type=int, default=200_000)
    parser.add_argument("--scheduler", help="a Dask scheduler whose workers see the same files")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    print(machine())

    scenarios = ["san-francisco", str(helsinki_on_hills(options.out)), *options.scenarios]
    totals: Counter[str] = Counter()
    for seed, record in soak(scenarios, options.out, options.flights, options.scheduler):
        totals.update(record["counts"], runs=1, faults=len(record["faults"]))
        for fault in record["faults"]:
            print(f"Seed {seed}: {fault}", flush=True)
        print(f"{totals['took_off']:,} flights, {totals['faults']} faults", file=sys.stderr, flush=True)
    print(*(f"{key}: {value:,.0f}" for key, value in totals.items()), sep="\n")
    if not totals["faults"]:
        print(
            f"If flights are independent, the rate is below {3 / totals['took_off']:.1e} a flight, with 95% confidence."
        )
    return int(totals["faults"] > 0)


if __name__ == "__main__":
    sys.exit(main())
