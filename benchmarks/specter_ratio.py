"""Time an rk2 MHD step at 128x64x231 on one core, in fcpde and in a SPECTER binary.

    python benchmarks/specter_ratio.py SPECTER/bin/MHD SPECTER/tables

The binary must be its MHD solver with NX = 128, NY = 64, NZ = 256, CZ = 25, OZ = 7 and ORD = 2, in double precision.
SPECTER's time is what it reports itself for its steps, without set-up or output.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

from peers import namelists
from timing import GRID, ONE_THREAD, mhd, output_of, speed_ratio, turns, yardstick

STEPS, CONTINUATION = 3, 25


def parameters(walls: str) -> str:
    groups = {
        "status": {"idir": "in/", "odir": "out/", "tdir": "tables/", "stat": 0, "mult": 1, "bench": 1, "outs": 0},
        "boxparams": {"Lx": 1.0, "Ly": 0.5, "Lz": 1.0},
        "parameter": {"dt": 2**-12, "step": STEPS, "tstep": 1000, "cstep": 1000, "seed": 1},
        "velocity": {"f0": 2.5e-3, "u0": 0.1, "kdn": 2.0, "kup": 4.0, "nu": 2.5e-4, "vparam0": 1.0, "vparam1": 2.0},
        "velbound": {"vbczsta": "noslip", "vbczend": "noslip"},
        "magfield": {"m0": 0.0, "a0": 0.1, "mkdn": 2.0, "mkup": 4.0, "mu": 2.5e-4, "aparam0": 1.0, "aparam1": 2.0},
        "dynamo": {"dyna": 0},
        "magbound": {"bbczsta": walls, "bbczend": walls},
        "uniformb": {"bx0": 0.0, "by0": 0.0, "bz0": 1.25e-3},
    }
    return namelists(**groups)


def specter_step(binary: Path, tables: Path, walls: str) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "tables").symlink_to(tables.resolve())
        (folder / "parameter.inp").write_text(parameters(walls))
        output_of([str(binary.resolve())], cwd=folder, **ONE_THREAD)
        words = (folder / "benchmark.txt").read_text().splitlines()[-1].split()
    # The columns: nx, ny, nz, steps, ranks, threads, then processor, OpenMP and wall seconds a step.
    built, wanted = tuple(map(int, words[:3])), (*GRID[:2], GRID[2] + CONTINUATION)
    if built != wanted:
        raise SystemExit(f"{binary} was built for the grid {built}. Build it for {wanted}.")
    return float(words[8])


def main(binary: Path, tables: Path, rounds: int) -> None:
    for walls in "conducting", "vacuum":
        sim, theirs = mhd(walls), []
        seconds = turns(
            {
                "Y": yardstick(),
                "fcpde": lambda sim=sim: sim.run(steps=STEPS, progress=False),
                "SPECTER": lambda walls=walls, theirs=theirs: theirs.append(specter_step(binary, tables, walls)),
            },
            rounds,
        )
        ours, unit = [each / STEPS for each in seconds["fcpde"]], statistics.median(seconds["Y"])
        own, other = statistics.median(ours) / unit, statistics.median(theirs[1:]) / unit
        print(f"{walls}: fcpde {own:.1f} Y, SPECTER {other:.0f} Y: {speed_ratio(theirs[1:], ours)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("tables", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    main(**vars(parser.parse_args()))
