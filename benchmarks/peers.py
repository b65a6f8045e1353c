"""Run a flow between no-slip walls in built copies of CaNS, Incompact3d and SPECTER, on one core.

Each function writes the program's input files, with the start as a checkpoint. Without `read` there is no output.
"""

import re
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from timing import ONE_THREAD, output_of

Points = Sequence[np.ndarray]
# From a component's index and the points along x, y and z to its values there.
Velocity = Callable[[int, Points], np.ndarray]
Shape = tuple[int, int, int]
# Open MPI otherwise spends a third of a second on a daemon and on networks that one rank does not use.
ONE_RANK = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"} | ONE_THREAD


@dataclass
class Flow:
    """Unforced flow in a box that starts at the origin, with walls across z, and across y too in a duct."""

    lengths: tuple[float, float, float]
    viscosity: float
    start: Velocity
    duct: bool = False


@dataclass
class Run:
    """Seconds for the whole process and for a step, and the points and last values of each component."""

    process: float
    step: float
    velocity: list[tuple[Points, np.ndarray]] = field(default_factory=list)


def namelists(**groups: dict[str, object]) -> str:
    def text(value: object) -> str:
        return ", ".join(map(text, value)) if isinstance(value, list | tuple) else repr(value)

    return "".join(
        f"&{name}\n" + "".join(f"{key} = {text(value)}\n" for key, value in entries.items()) + "/\n"
        for name, entries in groups.items()
    )


def timed(program: Path, folder: Path) -> tuple[float, str]:
    start = time.perf_counter()
    # Optimised Fortran keeps whole fields on the stack.
    output = output_of(["bash", "-c", 'ulimit -s hard; exec "$0"', str(program.absolute())], cwd=folder, **ONE_RANK)
    return time.perf_counter() - start, output


def write(path: Path, *arrays: np.ndarray) -> None:
    np.concatenate([np.ravel(each, order="F") for each in arrays]).astype(float).tofile(path)


def load(path: Path, shape: Sequence[int], index: int = 0) -> np.ndarray:
    size = int(np.prod(shape))
    return np.fromfile(path, count=size, offset=8 * size * index).reshape(shape, order="F")


def cans_faces(length: float, cells: int, stretch: float) -> np.ndarray:
    """CaNS has the map of `fc.Walled`, with gr = 2 stretch, but only along z."""
    s = np.linspace(-1, 1, cells + 1)
    return length / 2 * (1 + (np.tanh(stretch * s) / np.tanh(stretch) if stretch else s))


def cans_input(shape: Shape, lengths: Sequence[float], walled: str, stretch: float, dt: float, steps: int) -> dict:
    """What all runs of CaNS share: fixed steps, no checks and no output."""
    settings = {"ng": shape, "l": lengths, "gtype": 1, "gr": 2 * stretch, "dt_f": dt, "dims": (1, 1), "inivel": "zer"}
    settings |= {"nstep": steps, "stop_type": (True, False, False), "is_overwrite_save": True}
    settings |= dict.fromkeys(("icheck", "iout0d", "iout1d", "iout2d", "iout3d", "isave"), 0)
    for name, kind, count in ("vel", "D", 3), ("pre", "N", 1):
        settings[f"cbc{name}"] = [(kind if axis in walled else "P",) * 2 for axis in "xyz"] * count
        settings[f"bc{name}"] = [0.0] * 6 * count
    return settings


def cans(
    program: Path,
    flow: Flow,
    shape: Shape,
    stretch: float,
    dt: float,
    steps: int,
    read: bool = False,
    implicit: bool = False,
    frame_speed: float = 0.0,
) -> Run:
    """`shape` counts cells. With `implicit`, diffusion along z is.

    A channel runs in a frame that moves along x at `frame_speed`, which is added again to the velocity that is read.
    """
    faces = [cans_faces(*each) for each in zip(flow.lengths, shape, (0, 0, stretch), strict=True)]
    points = [[f[1:] if axis == i else (f[1:] + f[:-1]) / 2 for axis, f in enumerate(faces)] for i in range(3)]
    dns = cans_input(shape, flow.lengths, "yz" if flow.duct else "z", stretch, dt, steps)
    dns |= {"visci": 1 / flow.viscosity, "restart": True, "isave": steps if read else 0}
    # These are the values of the first component on the two walls across z.
    dns["bcvel"][4:6] = [-frame_speed] * 2
    frame = frame_speed, 0.0, 0.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "data").mkdir()
        numerics = {"is_impdiff": implicit, "is_impdiff_1d": implicit}
        (folder / "input.nml").write_text(namelists(dns=dns, numerics=numerics, other_options={"is_timing": True}))
        files = [folder / "data" / f"fld_{letter}.bin" for letter in "uvwp"]
        for i, file in enumerate(files):
            write(file, flow.start(i, points[i]) - frame[i] if i < 3 else np.zeros(shape), np.zeros(2))
        process, output = timed(program, folder)
        velocity = [(points[i], load(files[i], shape) + frame[i]) for i in range(3) if read]
    each_step = [float(word) for word in re.findall(r"elapsed time:\s+(\S+)", output)]
    # The first step touches its memory for the first time.
    return Run(process, float(np.mean(each_step[1:])), velocity)


def incompact3d_heights(length: float, count: int, beta: float) -> np.ndarray:
    """The points of Laizet and Lamballais, J. Comput. Phys. 228, 5989 (2009). A smaller beta crowds them more."""
    s = np.linspace(-1, 1, count)
    if not beta:
        return length / 2 * (1 + s)
    alpha = (np.hypot(np.pi * beta, length / 2) - length / 2) / (beta * length)
    slope = np.sqrt(1 + 1 / (alpha * beta))
    return length * (1 / 2 + np.arctan(slope * np.tan(np.pi * s / 2)) / np.pi)


def incompact3d(
    program: Path, flow: Flow, shape: Shape, beta: float, dt: float, steps: int, read: bool = False, scheme="RK3"
) -> Run:
    """Its walls are across its y, so y and z change places. `scheme` is RK3, or AB3, which has one stage."""
    points = [np.arange(n) * length / n for n, length in zip(shape[:2], flow.lengths, strict=False)]
    points.append(incompact3d_heights(flow.lengths[2], shape[2], beta))
    order, own_shape = (0, 2, 1), (shape[0], shape[2], shape[1])
    basic = {"itype": 0, "p_row": 1, "p_col": 1, "istret": 2 if beta else 0, "beta": beta, "re": 1 / flow.viscosity}
    basic |= {"dt": dt, "ifirst": 1, "ilast": steps, "ivisu": 0, "numscalar": 0, "ilesmod": 0}
    for axis, i in zip("xyz", order, strict=True):
        kind = 2 if axis == "y" else 0
        basic |= {f"n{axis}": shape[i], f"{axis}l{axis}": flow.lengths[i], f"ncl{axis}1": kind, f"ncl{axis}n": kind}
    never = 10**8
    files = {"irestart": 1, "icheckpoint": steps if read else never, "validation_restart": False}
    text = namelists(
        BasicParam=basic,
        NumOptions={"ifirstder": 4, "isecondder": 4, "ipinter": 1, "itimescheme": {"AB3": 3, "RK3": 5}[scheme]},
        InOutParam=files | {"ioutput": never, "ilist": never, "nvisu": 1},
        Statistics={"nstat": 1},
        CASE={},
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "input.i3d").write_text(text)
        # The velocity is followed by the scheme's history and the pressure, which start from zero.
        write(folder / "checkpoint", *(flow.start(i, points).transpose(order) for i in order), np.zeros((7, *shape)))
        process, output = timed(program, folder)
        if beta and not np.allclose(np.loadtxt(folder / "yp.dat"), points[2], rtol=0, atol=1e-12):
            raise SystemExit(f"{program} stretches its grid in another way.")
        velocity = [(points, load(folder / "checkpoint", own_shape, i).transpose(order)) for i in order if read]
    total, last = (float(re.search(rf"{label} \(s\):\s+(\S+)", output)[1]) for label in ("wallclock", "this time step"))
    # It always checks the flow in the first step and the last, so those are left out.
    return Run(process, (total - 2 * last) / (steps - 2), velocity)


def specter(program: Path, tables: Path, flow: Flow, shape: Shape, dt: float, steps: int, read: bool = False) -> Run:
    """`program` is its HD solver, built for `shape` and the points of its continuation."""
    points = [np.arange(n) * length / n for n, length in zip(shape[:2], flow.lengths, strict=False)]
    points.append(np.linspace(0, flow.lengths[2], shape[2]))
    # It writes at the start of a step, and times itself only if it writes nothing.
    text = namelists(
        status={"idir": ".", "odir": ".", "tdir": "tables", "stat": 1, "mult": 1, "bench": int(not read), "outs": 0},
        boxparams={"Lx": flow.lengths[0] / (2 * np.pi), "Ly": flow.lengths[1] / (2 * np.pi), "Lz": flow.lengths[2]},
        parameter={"dt": dt, "step": steps + 1 if read else steps, "tstep": steps, "cstep": 10**8, "seed": 1},
        velocity={"f0": 0.0, "u0": 0.0, "kdn": 1.0, "kup": 2.0, "nu": flow.viscosity},
        velbound={"vbczsta": "noslip", "vbczend": "noslip"},
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "tables").symlink_to(tables.resolve())
        (folder / "parameter.inp").write_text(text)
        for i, label in enumerate(("vx", "vy", "vz", "pr")):
            write(folder / f"{label}.0001.out", flow.start(i, points) if i < 3 else np.zeros(shape))
        process, _ = timed(program, folder)
        if read:
            return Run(process, np.nan, [(points, load(folder / f"v{axis}.0002.out", shape)) for axis in "xyz"])
        return Run(process, float((folder / "benchmark.txt").read_text().splitlines()[-1].split()[8]))
