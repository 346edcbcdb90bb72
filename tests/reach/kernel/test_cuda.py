"""The CUDA back end, as far as it can be tested without a device."""

import os
import platform
import re
import sys
from dataclasses import replace

import numpy as np
import pytest

import reach
from reach import gpu
from reach.kernel import backends, cuda, cuda_source
from reach.kernel.schemes import SCHEMES
from reach.kernel.stage import build_stage
from reach.problems.problem import Problem
from reach.stepping import parity
from reach.stepping.march import March

GRID = reach.Grid([-4, -4, -np.pi], [4, 4, np.pi], (21, 23, 12), periodic=[2])
GOAL = reach.shapes.ball([0, 0], 1, dims=[0, 1])
DTYPES = "float32", "float64"
CART = reach.System(lambda x, u, d, t, p: [x[1], p.push * u[0]], 2, reach.Box(-1, 1), parameters={"push": 1})
TRACK = reach.Grid([-4, -2], [4, 2], (33, 21))


def dubins_tube(**options):
    return reach.solve(reach.systems.dubins(wind=0.2), GRID, GOAL, 1.5, aim="reach", **options)


@pytest.mark.parametrize("accuracy", SCHEMES)
@pytest.mark.parametrize("ndim", range(1, 6))
def test_cuda_source_matches_the_cpu(stand_in_gpu, ndim, accuracy):
    on_gpu, on_cpu = (parity.march_on(backend, ndim, accuracy) for backend in ("cuda", "cpu"))
    assert (on_gpu.backend, on_cpu.backend) == ("cuda", "cpu")
    np.testing.assert_allclose(on_gpu.history, on_cpu.history, rtol=0, atol=1e-6)
    problem = parity.problem(ndim, accuracy, "cpu")
    unobstructed = March(replace(problem, obstacles=None), kept=np.empty(0)).run()
    assert np.abs(on_gpu.history[-1] - unobstructed.history[-1]).max() > 0.01
    assert np.abs(on_gpu.history[-1] - problem.target.on(problem.grid)).max() > 0.1


@pytest.mark.parametrize(
    "options",
    [
        {"until": reach.Contains([-1.8, 0, 0]), "keep": "all"},
        {"until": reach.Meets(reach.shapes.ball([2.5, 0], 0.7, dims=[0, 1]))},
        {"until": reach.Converged(0.9, band=0.5)},
        {"time_to_reach": True, "accuracy": "low"},
        {"time_to_reach": True, "discount": 2.0, "keep": [-0.5]},
        {"until": reach.Converged(window=0.5, tolerance=5.0), "dtype": "float64"},
        {"direction": "forward", "obstacles": lambda t: reach.shapes.ball([2, t], 0.8, dims=[0, 1]), "keep": [0.5]},
    ],
)
def test_stops_and_records_work_on_device_arrays(stand_in_gpu, options):
    on_gpu, on_cpu = (dubins_tube(**options, backend=backend) for backend in ("cuda", "cpu"))
    assert type(on_gpu.history) is np.ndarray
    assert (on_gpu.reason, on_gpu.steps) == (on_cpu.reason, on_cpu.steps)
    assert (on_gpu.reason != "horizon") == ("until" in options)
    np.testing.assert_allclose(on_gpu.history, on_cpu.history, atol=1e-6)
    if "time_to_reach" in options:
        np.testing.assert_allclose(on_gpu.time_to_reach, on_cpu.time_to_reach, atol=1e-5)


@pytest.mark.parametrize("accuracy", SCHEMES)
def test_double_precision_matches_the_cpu(stand_in_gpu, accuracy):
    on_gpu, on_cpu = (parity.march_on(backend, 3, accuracy, "float64") for backend in ("cuda", "cpu"))
    assert on_gpu.history.dtype == np.float64
    np.testing.assert_allclose(on_gpu.history, on_cpu.history, rtol=0, atol=1e-13)


def test_sweeps_barriers_and_jumps_match_the_cpu(stand_in_gpu):
    wall = reach.shapes.half_space([-1, 0])
    bounce = reach.Transition("on", "on", reach.shapes.box([-9, -9], [-3, 0]), lambda x: [-3, -0.5 * x[1]])
    hybrid = reach.Hybrid({"on": CART}, [bounce])

    def solutions(**options):
        yield from reach.solve_batch(CART, TRACK, wall, 1, aim="avoid", parameters={"push": [0.5, 2]}, **options)
        yield reach.solve(CART, TRACK, wall, 30, aim="avoid", until=reach.Converged(), **options)
        yield reach.barrier(CART, TRACK, wall, 1, rate=1.0, **options)
        yield reach.solve_hybrid(hybrid, TRACK, wall, 2, aim="avoid", **options)["on"]

    for on_gpu, on_cpu in zip(*(solutions(backend=each, warn=False) for each in ("cuda", "cpu")), strict=True):
        assert (on_gpu.backend, on_cpu.backend) == ("cuda", "cpu")
        np.testing.assert_allclose(on_gpu.history, on_cpu.history, atol=1e-5)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="only x86 is told to flush")
def test_both_back_ends_flush_subnormal_numbers_as_cupy_compiles_them(stand_in_gpu):
    values = np.where(TRACK.states[..., 0] < 0, 1e-40, 1.0).astype(np.float32)
    still = reach.System(lambda x, u, d, t: [0, 0], 2)
    for backend in "cuda", "cpu":
        solution = reach.solve(still, TRACK, values, 1, aim="reach", kind="set", backend=backend, warn=False)
        assert solution.values.min() == 0 < values.min()
    assert np.float32(1e-40) * np.float32(1) > 0  # and the caller's own arithmetic is as it was


@pytest.mark.parametrize(
    "options", [{}, {"dtype": "float64", "discount": 1.0}, {"obstacles": lambda t: ~GOAL.offset(3)}]
)
def test_the_memory_estimate_covers_tables_and_masks(stand_in_gpu, options):
    swirl = reach.System(lambda x, u, d, t: [np.sin(x[0] * x[1] * x[2] + t), np.cos(x[0] + x[1] + x[2]), 0], 3)
    problem = Problem(system=swirl, grid=GRID, target=GOAL, horizon=1, aim="reach", backend="cuda", **options)
    march = March(problem, np.empty(0))
    before = stand_in_gpu.memory["peak"] = stand_in_gpu.memory["used"]
    march.run()
    assert march.footprint / 10 < stand_in_gpu.memory["peak"] - before <= march.footprint


def test_a_limit_on_the_pool_and_a_failed_compilation_are_clear_errors(stand_in_gpu, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(stand_in_gpu.memory, "limit", 1000)
        with pytest.raises(reach.ReachError, match="GB of GPU memory"):
            dubins_tube(backend="cuda")

    def fail(kernel):
        raise RuntimeError("libnvrtc.so.12 was not found")

    cuda._kernels.cache_clear()
    monkeypatch.setattr(stand_in_gpu.RawKernel, "compile", fail)
    with pytest.raises(reach.BackendError, match="libnvrtc.*cuda12"):
        dubins_tube(backend="cuda")


def test_values_cross_the_bus_once_each_way(stand_in_gpu):
    solution = dubins_tube(backend="cuda", until=[reach.Converged(1e-9), reach.Contains([3.9, 3.9, 0])])
    assert solution.steps > 5
    assert stand_in_gpu.copied["to_host"] == solution.values.nbytes
    assert stand_in_gpu.copied["to_device"] < 1.6 * solution.values.nbytes


def test_auto_takes_a_gpu_only_for_large_problems(stand_in_gpu, monkeypatch):
    assert dubins_tube().backend == "cpu"
    monkeypatch.setattr(backends, "GPU_FROM_NODES", 1000)
    assert dubins_tube().backend == "cpu"
    monkeypatch.setattr(backends, "GPU_FROM_UPDATES", 1000)
    assert dubins_tube().backend == "cuda"
    monkeypatch.setattr(stand_in_gpu.cuda.runtime, "memGetInfo", lambda: (1000, 1000))
    assert dubins_tube().backend == "cpu"
    with pytest.raises(reach.ReachError, match="GB of GPU memory"):
        dubins_tube(backend="cuda")


@pytest.fixture
def faulty_gpu(stand_in_gpu, monkeypatch):
    monkeypatch.setitem(cuda_source._ARITHMETIC, "abs", "{}")
    cuda._kernels.cache_clear()
    yield
    cuda._kernels.cache_clear()


def test_auto_refuses_a_gpu_that_fails_the_self_check(faulty_gpu, monkeypatch):
    monkeypatch.setattr(backends, "GPU_FROM_NODES", 1000)
    monkeypatch.setattr(backends, "GPU_FROM_UPDATES", 1000)
    with pytest.warns(RuntimeWarning, match="failed its self-check"):
        assert dubins_tube().backend == "cpu"


def test_the_gpu_command_reports_agreement(stand_in_gpu, capsys):
    assert gpu.main(["--nodes", "15", "--dimensions", "2"]) == 0
    assert "The back ends agree" in capsys.readouterr().out


def test_the_gpu_command_reports_disagreement(faulty_gpu, capsys):
    assert gpu.main(["--nodes", "9", "--dimensions", "1"]) == 1
    assert "DISAGREE" in capsys.readouterr().out


def test_cuda_without_cupy_or_a_device_is_a_clear_error(stand_in_gpu, monkeypatch):
    monkeypatch.setattr(stand_in_gpu.cuda.runtime, "getDeviceCount", lambda: 0)
    with pytest.raises(reach.BackendError, match="No CUDA device"):
        dubins_tube(backend="cuda")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(reach.BackendError, match="cuda12"):
        dubins_tube(backend="cuda")
    assert gpu.main([]) == 2


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
def test_nvrtc_compiles_every_scheme_without_spills(architecture, capsys):
    if not os.environ.get("CI"):
        pytest.importorskip("cupy", reason="NVRTC comes with the extra cuda12 or cuda13")
    from cupy_backends.cuda.libs import nvrtc

    games = {"air3d": reach.systems.air3d().game}
    games["parameters"] = CART.game
    games |= {f"{ndim}D": parity.problem(ndim, "low", "cuda").system.game for ndim in (1, 5)}
    sources = {
        f"{name} {accuracy} {dtype}": cuda_source.stage_source(
            build_stage(game.template, accuracy, True, False, True).program, tuple(range(game.ndim)), dtype
        )
        for name, game in games.items()
        for accuracy in SCHEMES
        for dtype in DTYPES
    }
    sources |= {f"ghost cells {dtype}": cuda_source.extend_source(dtype) for dtype in DTYPES}
    report = []
    for name, source in sources.items():
        program = nvrtc.createProgram(source, "kernel.cu", [], [])
        nvrtc.compileProgram(
            program, [*cuda_source.OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"]
        )
        log, binary = nvrtc.getProgramLog(program), nvrtc.getCUBIN(program)
        nvrtc.destroyProgram(program)
        registers, spilled = int(re.search(r"Used (\d+) registers", log)[1]), re.findall(r"(\d+) bytes spill", log)
        report.append(f"{name}: {registers} registers, {sum(map(int, spilled))} bytes spilled")
        assert binary.startswith(b"\x7fELF") and set(spilled) == {"0"}, report[-1]
    with capsys.disabled():
        print(f"\nNVRTC {nvrtc.getVersion()} for {architecture}", *report, sep="\n  ")
