"""Compare the kernels with what one core can do: its rate of multiply-adds, and of copying through main memory.

python benchmarks/machine_limit.py

One core of a Zen 4 peaks at 45 GFlop/s and 22 GB/s. Matrix products reach 94% of that in a channel's transforms, and
92% in a duct's and in its iteration for no slip. The MHD step's FFTs reach 39%, and its memory traffic 26%. Its last
stage spends 6 FFTs along z so that a restart is exact to the bit.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from timing import GRID, mhd, turns

from fcpde.jit.gemm import Block, gemm, multiply_cells
from fcpde.jit.memory import Doubles, Reals, aligned_zeros
from fcpde.jit.processor import LANES
from fcpde.jit.routine import Pass, Routine, Scope, new_workspaces
from fcpde.jit.values import loop

SUMS, REPEATS, ITEMS = 12, 1000, 20_000
# A stage of the MHD step: transforms of planes and of lines, and passes through memory over the state or the exchange.
PLANE_FFTS, LINE_FFTS, ARRAYS_MOVED = 18, 27, 2 * (10 + 6) + 15


def multiply_adds(scope: Scope) -> None:
    values, sums = Reals(scope.workspace.name), Reals.local(SUMS)
    for index in range(SUMS):
        sums[index] = values[index]
    factor = values[SUMS]
    for _ in loop(REPEATS):
        for index in range(SUMS):
            sums[index] = sums[index] * factor + factor
    for index in range(SUMS):
        values[index] = sums[index]


def line_transform(scope: Scope) -> None:
    multiply_cells(scope, np.zeros((38, 32)), scope.workspace, scope.workspace + 64)


def plane_product(shape: tuple[int, int, int], scope: Scope) -> None:
    blocks = [Block(scope.whole(Doubles, aligned_zeros(80, 72)), 72) for _ in range(3)]
    gemm(scope, *blocks, shape)


def compiled(body: Callable[[Scope], None], items: int = ITEMS) -> Pass:
    return Pass([Routine(body)], items, new_workspaces(128, 1))


if __name__ == "__main__":
    source, target, sim = np.ones(2**25), np.ones(2**25), mhd()
    work = {
        "peak": (compiled(multiply_adds), 2 * SUMS * REPEATS * LANES * ITEMS),
        "a channel's transform": (compiled(line_transform), 4 * 32 * 38 * LANES * ITEMS),
        "a duct's transform": (compiled(functools.partial(plane_product, (76, 33, 38)), 5000), 2 * 76 * 33 * 38 * 5000),
        "a duct's wall iteration": (compiled(functools.partial(plane_product, (4, 66, 66))), 2 * 4 * 66 * 66 * ITEMS),
    }
    others = {"copy": lambda: np.copyto(target, source), "step": lambda: sim.run(steps=1, progress=False)}
    times = turns({name: task for name, (task, _) in work.items()} | others, 9)
    seconds = {name: np.array(taken) for name, taken in times.items()}
    peak, bandwidth = work["peak"][1] / seconds["peak"], 2 * source.nbytes / seconds["copy"]
    print(f"{LANES} lanes: {np.median(peak) / 1e9:.0f} GFlop/s, and {np.median(bandwidth) / 1e9:.0f} GB/s")
    points = math.prod(GRID)
    flops = 2.5 * points * (PLANE_FFTS * math.log2(GRID[0] * GRID[1]) + LINE_FFTS * 8 * 256 / GRID[2])
    shares = {name: count / seconds[name] / peak for name, (_, count) in list(work.items())[1:]}
    shares["the MHD step's FFTs"] = 2 * flops / seconds["step"] / peak
    shares["the MHD step's memory traffic"] = 2 * 8 * points * ARRAYS_MOVED / seconds["step"] / bandwidth
    for name, share in shares.items():
        print(f"{name}: {np.median(share):.0%} of the limit ({share.min():.0%} to {share.max():.0%})")
