"""Emits a `Program` as CUDA C++. It needs no header, so bare NVRTC compiles it.

A thread takes one node. Neighbouring threads take neighbours along the inner axis, so all access is coalesced.
"""

from reach.kernel.program import RECIPROCAL_BITS, SCALARS, Instruction, Program
from reach.kernel.schedule import NEUTRAL

# The program says where to fuse. With that, and IEEE division and roots, the GPU rounds as the CPU does.
# CuPy adds -ftz=true, which cannot be undone, so the CPU flushes subnormal float32 to zero too.
OPTIONS = ("--fmad=false",)
BLOCK = 256

_ARITHMETIC = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "div": "{} / {}",
    "fma": "fused({}, {}, {})",
    "neg": "-{}",
    "abs": "magnitude({})",
    "sqrt": "root({})",
    "if_less": "{} < {} ? {} : {}",
    "rough_reciprocal": "rough_reciprocal({})",
}

_PRELUDES = {
    "float32": f"""
typedef float real;
#define fused fmaf
#define magnitude fabsf
#define root sqrtf
#define with_sign copysignf
#define rough_reciprocal(a) __int_as_float({RECIPROCAL_BITS["float32"]} - __float_as_int(a))
""",
    "float64": f"""
typedef double real;
#define fused fma
#define magnitude fabs
#define root sqrt
#define with_sign copysign
#define rough_reciprocal(a) __longlong_as_double({RECIPROCAL_BITS["float64"]}ll - __double_as_longlong(a))
""",
}

# `base` and `result` may be the same array. Node numbers fit 32 bits, whose division is several times faster.
# Asked to fit only one block on a multiprocessor, the compiler spills no register.
_STAGE = """
extern "C" __global__ void __launch_bounds__({block}, 1) stage(
    const real* __restrict__ source, const real* base, real* result, const real* __restrict__ tables,
    const real* __restrict__ target, const real* __restrict__ obstacle, const long long* __restrict__ geometry,
    const unsigned* __restrict__ active_rows, int is_sparse, int has_target, int has_obstacle,
    real step, real keep, real cap, unsigned nodes)
{{
    const unsigned thread = blockIdx.x * blockDim.x + threadIdx.x;
    if (thread >= nodes) return;
    const unsigned row_length = (unsigned)geometry[{inner}];
    const unsigned compact = is_sparse ? active_rows[thread / row_length] * row_length + thread % row_length : thread;
    {body}
}}
"""

# One thread for each line of nodes along each axis: first the rows, then the columns that start on each face.
_EXTEND = """
extern "C" __global__ void extend(
    real* values, const long long* __restrict__ rows, const long long* __restrict__ faces,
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
    const real low = values[first], high = values[last];
    const real down = with_sign(low - values[first + stride], low);
    const real up = with_sign(high - values[last - stride], high);
    for (int k = 1; k <= ghosts; ++k) {
        values[first - k * stride] = wraps ? values[last - (k - 1) * stride] : low + (real)k * down;
        values[last + k * stride] = wraps ? values[first + (k - 1) * stride] : high + (real)k * up;
    }
}
"""


def extend_source(dtype: str) -> str:
    """The kernel `extend`, which fills the ghost cells."""
    return _PRELUDES[dtype] + _EXTEND


def stage_source(program: Program, order: tuple[int, ...], dtype: str) -> str:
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
        lines.append(f"const real v{number} = {text};")
    lines.append(f"result[node] = v{len(program.instructions) - 1};")
    return _PRELUDES[dtype] + _STAGE.format(block=BLOCK, inner=ndim - 1, body="\n    ".join(lines))


def _leaf(program: Program, order: tuple[int, ...], leaf: Instruction) -> str:
    """The C++ expression that reads a leaf."""
    match leaf:
        case ("const", number):
            return f"(real){number!r}"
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
    return name if name in SCALARS else f"has_{name} ? {name}[compact] : (real){float(NEUTRAL)!r}"
