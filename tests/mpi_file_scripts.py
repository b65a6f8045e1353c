"""What the ranks run in test_mpi_files.py: python mpi_file_scripts.py FUNCTION ARGUMENTS."""

import ast
import itertools
import json
import os
import pickle
import resource
import shutil
import signal
import sys
import warnings
from pathlib import Path

import boxes_with_corners
import long_run
import numpy as np
import sympy as sp

import fcpde as fc
from fcpde import Eq, Every, dt, lap, y
from fcpde.discretisations.lines import coefficients as line_coefficients
from fcpde.output import blocks, disk, output_file, parallel_write, shared_file
from fcpde.parallel import launcher

WORLD = launcher.find_communicator(None)


def as_on_a_large_grid():
    """Many chunks, blocks and writes, whose edges do not meet those of the ranks' parts."""
    parallel_write.FEWEST_BYTES, blocks.BLOCK_BYTES, shared_file.WRITE_BYTES = 0, 9000, 9000
    line_coefficients.CHUNK_BYTES, output_file.CHUNK_VALUES = 4000, 500


def heat(box=None, **options):
    box = box or fc.Domain(x=fc.Periodic(1, 18), y=fc.Periodic(1, 10), z=fc.Walled(1, 27, 5))
    u = box.vector("u")
    walls = {wall: [Eq(u, sp.zeros(3, 1))] for wall in boxes_with_corners.walls_of(box)}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(u), lap(u) + u * u[0])], walls), dt=1e-4, threads=1, **options)
    sim.set(u, fc.Noise(1, seed=1))
    return sim


def with_files(sim, name, **flags):
    u = sim.problem.domain.vector("u")
    quantities = {"u": u, "mean": fc.Mean(u[0]), "average": fc.TimeAverage(u[1]), "profile": fc.Mean(u, y)}
    sim.write(f"{name}.h5", quantities, Every(steps=1))
    sim.checkpoint(f"{name} state.h5", Every(steps=1), **flags)
    return sim


CASES = {
    "fourier": heat,
    "galerkin": lambda **options: heat(
        fc.Domain(x=fc.Walled(1, 24, stretch=1), y=fc.Periodic(1, 10), z=fc.Periodic(1, 9)), **options
    ),
    "duct": lambda mesh, **options: heat(boxes_with_corners.duct(16, periodic=10), **options),
    "splitting": lambda **options: long_run.start(
        long_run.declare((12, 12, 31), fc.Conducting), dt=1e-3, scheme="rk2", wall_solve="paper", **options
    ),
}


def originals(names):
    as_on_a_large_grid()
    for name in names:
        with_files(CASES[name](mesh=None), name).run(steps=2)


def rewrite_and_resume(names, mesh):
    """In a copy of the folder of `originals`."""
    as_on_a_large_grid()
    parallel_write._Attempt._write_through_hdf5 = (
        None if WORLD.size > 1 else parallel_write._Attempt._write_through_hdf5
    )
    for name in names:
        sim = with_files(CASES[name](mesh=mesh), name, resume=True)
        sim.save(f"{name} again.h5")
        sim.run(steps=3)
        sim.save(f"{name} later.h5")
        sim.run(steps=2)
        resumed = CASES[name](mesh=mesh)
        resumed.load(f"{name} later.h5")
        resumed.run(steps=2)
        u = sim.problem.domain.vector("u")
        values = sim.evaluate(u)
        assert np.array_equal(values, resumed.evaluate(resumed.problem.domain.vector("u")))
        if sim.rank == 0:
            np.save(name, values)


def traffic():
    """At the real sizes of chunks and writes."""
    sim = heat(fc.Domain(x=fc.Periodic(1, 96), y=fc.Periodic(1, 64), z=fc.Walled(1, 103)), scheme="euler")
    sim.write("out.h5", {"u": sim.problem.domain.vector("u")}, Every(steps=1))
    sim.run(steps=1)
    exchange, receive, pwrite, write_all = WORLD.exchange, WORLD._comm.recv, os.pwrite, disk.write_all

    def counted_exchange(sent, received):
        seen["received"] += sum(array.nbytes for array, _ in received)
        exchange(sent, received)

    def counted_receive(source):
        value = receive(source=source)
        seen["received"] += len(pickle.dumps(value))
        return value

    def noted_pwrite(descriptor, data, offset):
        seen["own"].append([offset, len(data)])
        return pwrite(descriptor, data, offset)

    def noted_write(file, offset, data):
        seen["other"].append([offset, len(data)])
        write_all(file, offset, data)

    WORLD.exchange, WORLD._comm.recv = counted_exchange, counted_receive
    os.pwrite, disk.write_all, results = noted_pwrite, noted_write, {}
    actions = {"record": lambda: sim.run(steps=1), "save": lambda: sim.save("state.h5")}
    for name, action in (actions | {"load": lambda: sim.load("state.h5")}).items():
        seen = {"received": 0, "own": [], "other": []}
        action()
        results[name] = WORLD.allgather(seen)
    if sim.rank == 0:
        Path("traffic.json").write_text(json.dumps(results))


def long_job(steps, victim=None, count=0):
    """The victim is killed at the given one of its operations on files, halfway through if that is a write."""
    as_on_a_large_grid()
    calls = itertools.count()

    def deadly(function, data_index=None):
        def call(*arguments):
            if next(calls) == count:
                if data_index:
                    data = arguments[data_index]
                    function(*arguments[:data_index], data[: len(data) // 2], *arguments[data_index + 1 :])
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments)

        return call

    sim = with_files(heat(), "out", resume=WORLD.on_root(Path("out state.h5").exists))
    if WORLD.rank == victim:
        os.pwrite, disk.write_all = deadly(os.pwrite, 1), deadly(disk.write_all, 2)
        os.fsync, os.replace, os.ftruncate = map(deadly, (os.fsync, os.replace, os.ftruncate))
    sim.run(steps=steps)


def failing_writes():
    """Rank 1 alone fails, in a write or in its sync. The last failure ends the job."""
    as_on_a_large_grid()
    sim, messages, limits = with_files(heat(), "out"), [], resource.getrlimit(resource.RLIMIT_FSIZE)
    sim.run(steps=1)
    WORLD.on_root(lambda: shutil.copytree(".", "../before") and None)

    def failing_sync(_):
        raise OSError(5, "Input/output error")

    for how in "sync", "write":
        fsync = os.fsync
        if sim.rank == 1 and how == "sync":
            os.fsync = failing_sync
        if sim.rank == 1 and how == "write":
            resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
        for action in lambda: sim.save("out state.h5"), lambda: sim.run(steps=1):
            try:
                action()
            except OSError as error:
                messages.append(error.strerror)
        os.fsync = fsync
    everyones = WORLD.allgather(messages)
    WORLD.on_root(lambda: Path("../messages.json").write_text(json.dumps(everyones)))
    sim.save("out state.h5")


def in_own_folders(steps, is_copied_on_opening=False):
    """Each rank works in a folder named after it, as on the local disks of several machines."""
    as_on_a_large_grid()
    os.chdir(str(WORLD.rank))
    real_open = os.open

    def copy_and_open(path, flags, *arguments):
        """As an overlay file system does: rank 0's writes show here, but none from here show there."""
        if flags == os.O_RDWR:
            shutil.copy(Path("../0", Path(path).name), path)
        return real_open(path, flags, *arguments)

    if is_copied_on_opening and WORLD.rank:
        os.open = copy_and_open
    warnings.filterwarnings("default", "The ranks")
    with_files(heat(), "out", resume=True).run(steps=steps)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    globals()[sys.argv[1]](*map(ast.literal_eval, sys.argv[2:]))
