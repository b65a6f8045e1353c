"""A model, not a measurement, of an rk2 MHD step on a cluster with one rank a core. It prints a Markdown table.

python benchmarks/cost_model.py --bandwidth 0.25
"""

import argparse
import math

from fcpde.backends.llvm.layout import TiledLayout
from fcpde.bases.line import Line

RUNS = {(256, 128, 487): (1, 16, 122, 976, 4096), (2048, 1024, 2023): (253, 506, 1012, 2024, 4096)}
STAGES, COMPONENTS, FORMS, PRODUCTS = 2, 6, 12, 6
BYTES_OF_A_PROCESS = 150e6


def cost(grid: tuple[int, int, int], ranks: int, nanoseconds: float, bandwidth: float, latency: float) -> str:
    """Everything is for the rank with the largest share."""
    layout = TiledLayout((Line(grid[0], 1), Line(grid[1], 1), Line(grid[2], 1, 0, 10, 25))).shared_out(ranks, 0)
    (first, second), points = layout.mesh, math.prod(grid)
    rounds = math.ceil(layout.slab_count / first)
    part = max(len(layout.columns) / layout.column_count, len(layout.pairs) / layout.pair_count)
    # The two passes take about equal times, which grow with the logarithm of the FFTs' lengths.
    share = part * (1 / first + rounds / layout.slab_count) / 2
    computing = nanoseconds * 1e-9 * points * share * math.log(points) / math.log(math.prod(next(iter(RUNS))))

    slot = 64 * grid[0] * len(layout.columns)
    sent = STAGES * rounds * (FORMS + PRODUCTS) * slot * (2 - 1 / first - 1 / second)
    messages = STAGES * rounds * 2 * (first + second - 2)
    exchanging = sent / (bandwidth * 1e9) + messages * latency * 1e-6

    fields = slot * (2 * COMPONENTS * layout.line.size / 4 / first + FORMS * rounds)
    buffers = slot * ((FORMS + 2 * PRODUCTS) * (first > 1) + (2 * (FORMS + PRODUCTS) if second > 1 else FORMS))
    memory = (fields + buffers + BYTES_OF_A_PROCESS) / 1e9
    row = f"| {'x'.join(map(str, grid))} | {ranks} | {first} x {second} |"
    return f"{row} {computing:.2g} | {exchanging:.2g} | {memory:.2g} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nanoseconds", type=float, default=170, help="a point and step, on one core at 256x128x487")
    parser.add_argument("--bandwidth", type=float, default=0.25, help="GB/s that each rank can send")
    parser.add_argument("--latency", type=float, default=2, help="microseconds a message")
    machine = vars(parser.parse_args())
    print("| Grid | Cores | Mesh | Computing, s | Exchanging, s | GB a rank |\n|---|---|---|---|---|---|")
    for grid, counts in RUNS.items():
        for ranks in counts:
            print(cost(grid, ranks, **machine))
