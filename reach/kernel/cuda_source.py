"""Emits a `Program` as CUDA C++. It needs no header, so bare NVRTC compiles it.

A thread takes one node. Neighbouring threads take neighbours along the inner axis, so all access is coalesced.
"""

import numpy as np

from reach.kernel.program import RECIPROCAL_BITS, SCALARS, Instruction, Program
from reach.kernel.schedule import NEUTRAL

# The program says where to fuse. With that, and IEEE division and roots, the GPU rounds as the CPU does.
OPTIONS = ("--fmad=false",)
BLOCK = 256

_ARITHMETIC = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "fma": "fmaf({}, {}, {})",
    "neg": "-{}",
    "abs": "fabsf({})",
    "sqrt": "sqrtf({})",
    "if_less": "{} < {} ? {} : {}",
    "rough_reciprocal": f"__int_as_float({RECIPROCAL_BITS} - __float_as_int({{}}))",
}

# `base` and `result` may be the same array. Node numbers fit 32 bits, whose division is several times faster.
_STAGE = """
extern "C" __global__ void __launch_bounds__({block}) stage(
    const float* __restrict__ source, const float* base, float* result, const float* __restrict__ tables,
    const float* __restrict__ target, const float* __restrict__ obstacle, const long long* __restrict__ geometry,
    int has_target, int has_obstacle, float step, float keep, float cap, unsigned nodes)
{{
    const unsigned compact = blockIdx.x * blockDim.x + threadIdx.x;
    if (compact >= nodes) return;
    {body}
}}
"""

# One thread for each line of nodes along each axis: first the rows, then the columns that start on each face.
EXTEND = """
extern "C" __global__ void extend(
    float* values, const long long* __restrict__ rows, const long long* __restrict__ faces,
    unsigned row_count, unsigned face_count, unsigned count, int ghosts, int wraps)
{
    const unsigned line = blockIdx.x * blockDim.x + threadIdx.x;
    long long first, stride = 1, length = count;
    if (line < row_count) {
        first = rows[line];
    } else {
        const unsigned face = (line - row_count) / count;
        if (face >= face_count) return;
        first = faces[4ll * face] + (line - row_count) % count;
        stride = faces[4ll * face + 1];
        length = faces[4ll * face + 2];
        wraps = (int)faces[4ll * face + 3];
    }
    const long long last = first + (length - 1) * stride;
    const float low = values[first], high = values[last];
    const float down = copysignf(low - values[first + stride], low);
    const float up = copysignf(high - values[last - stride], high);
    for (int k = 1; k <= ghosts; ++k) {
        values[first - k * stride] = wraps ? values[last - (k - 1) * stride] : low + (float)k * down;
        values[last + k * stride] = wraps ? values[first + (k - 1) * stride] : high + (float)k * up;
    }
}
"""


def stage_source(program: Program, order: tuple[int, ...]) -> str:
    """The kernel `stage`, for a layout that stores the axes in `order`."""
    ndim = program.ndim
    lines = ["unsigned rest = compact;", f"long long node = geometry[{2 * ndim}];"]
    for place, axis in reversed(list(enumerate(order))):
        stride = "1" if place == ndim - 1 else f"geometry[{ndim + place}]"
        lines.append(f"const long long stride{axis} = {stride};")
        if place:
            lines.append(f"const unsigned count{axis} = (unsigned)geometry[{place}], index{axis} = rest % count{axis};")
            lines.append(f"rest /= count{axis};")
        else:
            lines.append(f"const unsigned index{axis} = rest;")
        lines.append(f"node += index{axis} * stride{axis};")
    for number, (op, *operands) in enumerate(program.instructions):
        if op in _ARITHMETIC:
            text = _ARITHMETIC[op].format(*(f"v{operand}" for operand in operands))
        else:
            text = _leaf(program, order, (op, *operands))
        lines.append(f"const float v{number} = {text};")
    lines.append(f"result[node] = v{len(program.instructions) - 1};")
    return _STAGE.format(block=BLOCK, body="\n    ".join(lines))


def _leaf(program: Program, order: tuple[int, ...], leaf: Instruction) -> str:
    """The C++ expression that reads a leaf."""
    match leaf:
        case ("const", number):
            return f"{np.float32(number):.9e}f"
        case ("near", axis, offset):
            return f"source[node + ({offset}) * stride{axis}]"
        case ("base",):
            return "base[node]"
        case ("table", table):
            place = ""
            for axis in order:
                if axis in program.table_axes[table]:
                    place = f"({place}) * count{axis} + index{axis}" if place else f"index{axis}"
            return f"tables[geometry[{2 * program.ndim + 1 + table}] + ({place or 0})]"
    (name,) = leaf
    return name if name in SCALARS else f"has_{name} ? {name}[compact] : {NEUTRAL:.9e}f"
