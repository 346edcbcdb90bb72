"""This machine's limits on arithmetic and memory, and how near each scheme comes: `python benchmarks/limits.py`."""

import ctypes
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measure import best_time, machine, print_header, print_row

import reach
from reach.kernel.assembly import Assembler, address_of
from reach.kernel.program import LEAVES, Value, flatten
from reach.kernel.schemes import SCHEMES, differences
from reach.kernel.stage import build_stage
from reach.runtime.cores import THREADS

CHAINS = 12
ROUNDS = 20_000_000


def multiply_adds() -> Assembler:
    """A loop of independent chains of multiply-adds, enough to fill every port."""
    out = Assembler(1)
    vector = out.vector
    starts = [out.load(out.arguments[0], k * out.lanes, vector) for k in range(CHAINS)]
    before = out.code.block
    with out.loop(0, ROUNDS):
        chains = [out.code.phi(vector) for _ in starts]
        ends = [out.arithmetic("fma", each, out.constant(0.5, vector), out.constant(1, vector)) for each in chains]
        for chain, start, end in zip(chains, starts, ends, strict=True):
            chain.add_incoming(start, before)
            chain.add_incoming(end, out.code.block)
    for k, end in enumerate(ends):
        out.store(end, out.arguments[0], k * out.lanes)
    out.code.ret_void()
    return out


def together(work: object, threads: int) -> float:
    """The seconds that so many threads take to do some work once each, at the same time."""
    with ThreadPoolExecutor(threads) as pool:
        seconds, _ = best_time(lambda: list(pool.map(work, range(threads))), 3)
    return seconds


def operations(accuracy: str, system: reach.System) -> int:
    """The arithmetic operations for each node and stage. A negation is free, and a choice takes a comparison too."""

    def count(instructions: tuple) -> int:
        return sum(1 + (op == "if_less") for op, *_ in instructions if op not in (*LEAVES, "neg", "both"))

    stage = build_stage(system.game.template, accuracy, True, False, True)
    scheme = SCHEMES[accuracy]
    if stage.after_cells is None:
        return count(stage.program.instructions)
    ends = scheme.cell(differences([Value("near", 0, k) for k in range(2 * scheme.ghosts)]))
    return count(stage.after_cells.instructions) + system.ndim * count(flatten(Value("both", *ends)))


def main() -> None:
    """Prints the machine's limits, and then the table."""
    print(machine())
    spin = ctypes.CFUNCTYPE(None, ctypes.c_int64)(address_of(f"peak {ROUNDS}", multiply_adds))
    ones = np.ones((THREADS, 256), "f4")
    sources, copies = np.ones((2, THREADS, 50_000_000), np.float32)
    for threads in sorted({1, THREADS}):
        peak = threads * CHAINS * ROUNDS * Assembler(1).lanes / together(lambda k: spin(ones[k].ctypes.data), threads)
        copied = 2 * sources[:threads].nbytes / together(lambda k: np.copyto(copies[k], sources[k]), threads)
        print(f"{threads} threads: {peak / 1e9:.0f} billion float32 operations a second, {copied / 1e9:.1f} GB/s")

    system = reach.systems.air3d()
    grid = reach.Grid([-6, -10, 0], [20, 10, 2 * np.pi], 101, periodic=[2])
    target = reach.shapes.ball([0, 0], 5, dims=[0, 1])
    print_header("accuracy", "ns a node and stage", "operations", "of the arithmetic limit", "of the memory limit")
    for accuracy, scheme in SCHEMES.items():
        options = {"aim": "avoid", "accuracy": accuracy, "backend": "cpu", "kind": "set", "warn": False}
        seconds, solution = best_time(lambda: reach.solve(system, grid, target, 0.56, **options), 3)  # noqa: B023
        rate = grid.size * solution.steps * len(scheme.stages) / seconds
        work = operations(accuracy, system)
        # A stage reads its source and the step's start, and writes its result.
        print_row(accuracy, f"{1e9 / rate:.2f}", work, f"{rate * work / peak:.0%}", f"{rate * 12 / copied:.0%}")


if __name__ == "__main__":
    main()
