"""Just enough of CuPy to run the real CUDA source, through the real launch code, on the host.

Kernels are compiled by the C++ compiler and called once for each thread of the launch grid. Like CuPy's, its arrays
refuse to mix with host arrays, and kernel arguments must have exactly the C types that the source declares. CuPy
compiles with `-ftz=true`, so on x86 kernels in single precision run with subnormal numbers flushed to zero.
"""

import ctypes
import re
import subprocess
import tempfile
import weakref
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_PRELUDE = """
#include <math.h>
#include <string.h>
#define __global__ static
#define __launch_bounds__(...)
static struct { unsigned x; } blockIdx, blockDim, threadIdx;
static float __int_as_float(int bits) { float x; memcpy(&x, &bits, 4); return x; }
static int __float_as_int(float x) { int bits; memcpy(&bits, &x, 4); return bits; }
static double __longlong_as_double(long long bits) { double x; memcpy(&x, &bits, 8); return x; }
static long long __double_as_longlong(double x) { long long bits; memcpy(&bits, &x, 8); return bits; }
#ifdef __SSE__
#include <xmmintrin.h>
#else
#define _mm_getcsr() 0
#define _mm_setcsr(flags)
#endif
"""
# Backwards, so that a kernel which relies on the order of threads is found out.
_LAUNCHER = """
extern "C" void launch(unsigned blocks, unsigned threads, {parameters}) {{
    const unsigned flags = _mm_getcsr();
    if (sizeof(real) == 4) _mm_setcsr(flags | 0x8040);
    blockDim.x = threads;
    for (blockIdx.x = blocks; blockIdx.x--;) for (threadIdx.x = threads; threadIdx.x--;) {name}({names});
    _mm_setcsr(flags);
}}
"""
_TYPES = {"float": np.float32, "double": np.float64, "long long": np.int64, "unsigned": np.uint32, "int": np.int32}

copied = {"to_device": 0, "to_host": 0}
memory = {"used": 0, "peak": 0, "limit": 0}


def _allocated(array):
    """A new array as a device array, whose bytes count as used for as long as it or a view of it lives."""

    def release(size):
        memory["used"] -= size

    if array.base is None:
        memory["used"] += array.nbytes
        memory["peak"] = max(memory["peak"], memory["used"])
        weakref.finalize(array, release, array.nbytes)
    return array.view(DeviceArray)


def _refuse_host_arrays(*operands):
    if any(type(operand) is np.ndarray and operand.ndim for operand in operands):
        raise TypeError("a host array was mixed with a device array")


class DeviceArray(np.ndarray):
    def __array_ufunc__(self, function, method, *operands, **options):
        _refuse_host_arrays(*operands, *options.get("out", ()))
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        plain = [np.asarray(each) if isinstance(each, DeviceArray) else each for each in operands]
        return _allocated(np.asarray(getattr(function, method)(*plain, **options)))

    def __setitem__(self, index, value):
        _refuse_host_arrays(value)
        super().__setitem__(index, value)


def _on_device(function):
    def call(*arguments, **options):
        _refuse_host_arrays(*arguments)
        return _allocated(np.asarray(function(*arguments, **options)))

    return call


zeros, empty, where, minimum, maximum = map(_on_device, (np.zeros, np.empty, np.where, np.minimum, np.maximum))


def nonzero(array):
    return tuple(index.view(DeviceArray) for index in np.nonzero(array))


def asarray(array):
    copied["to_device"] += array.nbytes
    return _allocated(np.array(array))


def asnumpy(array):
    copied["to_host"] += array.nbytes
    return np.array(array, order="C")


@cache
def _compile(source, name):
    parameters = re.search(rf"\b{name}\((.*?)\)\s*{{", source, re.DOTALL)[1]
    real = re.search(r"typedef (\w+) real;", source)[1]
    declared = [re.sub(r"\breal\b", real, each).split() for each in parameters.split(",")]
    launcher = _LAUNCHER.format(parameters=parameters, name=name, names=", ".join(words[-1] for words in declared))
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "kernel.so")
        command = ["c++", "-x", "c++", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-o", library, "-"]
        subprocess.run(command, input=_PRELUDE + source.replace('extern "C" ', "") + launcher, text=True, check=True)
        function = ctypes.CDLL(str(library)).launch
    return function, [
        " ".join(word for word in words[:-1] if word not in ("const", "__restrict__")) for words in declared
    ]


class RawKernel:
    def __init__(self, code, name, options=()):
        self._source = code, name

    def compile(self):
        self.function, self.types = _compile(*self._source)

    def __call__(self, grid, block, arguments):
        converted = []
        for declared, argument in zip(self.types, arguments, strict=True):
            assert argument.dtype == _TYPES[declared.rstrip("*")], f"{argument.dtype} was passed for {declared}"
            if declared.endswith("*"):
                assert isinstance(argument, DeviceArray) and argument.flags.c_contiguous
                converted.append(ctypes.c_void_p(argument.ctypes.data))
            else:
                converted.append(np.ctypeslib.as_ctypes_type(argument.dtype)(argument))
        self.function(*grid, *block, *converted)


def get_default_memory_pool():
    return SimpleNamespace(
        free_all_blocks=lambda: None, get_limit=lambda: memory["limit"], used_bytes=lambda: memory["used"]
    )


cuda = SimpleNamespace(
    get_current_stream=lambda: SimpleNamespace(synchronize=lambda: None),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 1,
        getDevice=lambda: 0,
        getDeviceProperties=lambda device: {"name": b"host stand-in"},
        memGetInfo=lambda: (1 << 30, 1 << 30),
    ),
)
