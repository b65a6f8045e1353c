"""What the ranks run in test_mpi.py: python mpi_scripts.py FUNCTION ARGUMENTS. Each also runs without MPI."""

import ast
import contextlib
import os
import resource
import signal
import sys
import warnings

import boxes_with_corners
import general_equations
import long_run
import numpy as np
import open_flows
import reference_cases
import steady_cases
import sympy as sp

import fcpde as fc
from fcpde import Eq, Every, dt, lap, x, y, z
from fcpde.discretisations.lines.llvm import plane_pass, rounds, storage
from fcpde.output import parallel_write
from fcpde.parallel import launcher
from fcpde.simulation import parts
from fcpde.simulation.starting_point import starting_point


def keep(sim, results):
    if sim.rank == 0:
        np.savez("results.npz", **results)


def reference_cases_and_diagnostics(mesh=None, backend="llvm", stretch=0):
    results = {}
    for name in reference_cases.CASES:
        if name == "hall":
            # As on a large grid: several rounds, and kernels that fetch ahead.
            rounds.BYTES_PER_ROUND = plane_pass.BYTES_BETWEEN_CALLS = storage.BYTES_THAT_STAY_CACHED = 0
        case = reference_cases.declare(name, (9, 10, 27), matching=5, stretch=stretch)
        sim = reference_cases.start(case, mesh=mesh, threads=2, backend=backend)
        sim.add(case.u, fc.Noise(1e-3, seed=4))
        sim.run(steps=14)
        results |= {f"{name} u": sim.evaluate(case.u), f"{name} b": sim.evaluate(case.b), f"{name} t": sim.time}
    quantities = [case.p, fc.Mean(case.u, (x, y)), fc.At(case.b, x=1, z=0.37), fc.Spectrum(case.u, y, at=[0.2])]
    quantities += [fc.mhd.div_b(case.a), *fc.residuals(case.problem).values()]
    results |= {f"quantity {index}": sim.evaluate(quantity) for index, quantity in enumerate(quantities)}
    assert np.array_equal(sim.evaluate(case.u, local=True), results["hall u"][:, *sim.region])
    sim.set(case.u, results["vacuum u"])
    keep(sim, results | {"set from an array": sim.evaluate(case.u)})


def with_corners(backend):
    cases, results = boxes_with_corners, {}
    for box in cases.square, cases.duct, cases.cube:
        sim = cases.stirred(box(), backend=backend)
        u, p, T = sim.problem.domain.fields.values()
        sim.run(steps=4)
        sim.save(f"{box.__name__}.h5")
        sim = cases.stirred(box(26), backend=backend)
        sim.load(f"{box.__name__}.h5")
        sim.run(steps=2)
        walls = cases.walls_of(sim.problem.domain)
        quantities = [u, p, T, fc.Mean(u, y), fc.At(T, y=0.3), fc.WallFlux(fc.grad(T), walls[0])]
        quantities += [fc.Spectrum(u, x)] if box is cases.duct else []
        results |= {f"{box.__name__} {index}": sim.evaluate(each) for index, each in enumerate(quantities)}
        problem, exact = cases.flow(box(), ["velocity", "slip length", "pressure"])
        (sim := cases.started(problem, exact, backend=backend, dt=0.01)).run(steps=2)
        results |= {f"{box.__name__} with data {index}": sim.evaluate(each) for index, each in enumerate(exact)}
    for along in x, y:
        f, g = (box := cases.square()).scalar("f"), box.scalar("g")
        equations = [Eq(lap(f) + 30 * g.diff(along), -1), Eq(lap(g) + 30 * f.diff(along), 0)]
        sim = fc.solve(fc.Problem(box, equations, {wall: [Eq(f, 0), Eq(g, 0)] for wall in cases.walls_of(box)}))
        results[f"system along {along}"] = sim.evaluate(f)
    keep(sim, results)


def flow_through_walls():
    results = {}
    for box in open_flows.channel, open_flows.cavity:
        sim, fields = open_flows.stirred_through(box())
        sim.run(steps=3)
        results |= {f"{box.__name__} {index}": sim.evaluate(part) for index, part in enumerate(fields)}
    keep(sim, results)


def steady_states():
    u, T, problem, guess = steady_cases.rolls(4000, nx=12, nz=20)
    solution = fc.solve(problem, guess)
    results = {"rolls": solution.evaluate(T), "started": solution.simulation().evaluate(T)}
    f, problem = steady_cases.bratu(3.4, has_dt=True)
    fc.follow(problem, steady_cases.r, (3.4, 4), path="branch.h5", points=3)
    branch = fc.follow(problem, steady_cases.r, (3.4, 4), path="branch.h5", resume=True)
    box, n = steady_cases.slab("n", 32)
    flux = n.diff(z) + 4 * n / (n + 0.5)
    closed = steady_cases.between_walls(box, [Eq((1 + z) * dt(n), flux.diff(z))], [Eq(flux, 0)])
    results["settled"] = fc.solve(closed, {n: 2}).evaluate(n)
    results |= {"fold": branch.folds[0], "end": branch[-1].evaluate(f)}
    u, T, problem = steady_cases.convection(fc.Domain(fc.Walled(1, 16), fc.Periodic(1, 6), fc.Walled(1, 16)), 3000)
    (mode,) = fc.eigenmodes(problem, {T: 1 - z}, {y: 2.0}, count=1)
    results |= {"rate": mode.rate, "mode": abs(mode.profile(u[2]))}
    # On any grid the Jacobian products are now compiled.
    parts.FEWEST_COMPILED_POINTS = 0
    u, T, problem, guess = steady_cases.rolls(4000, nx=12, nz=20, y=fc.Periodic(1, 4))
    results["compiled rolls"] = fc.solve(problem, guess).evaluate(T)
    box = boxes_with_corners.square()
    f = box.scalar("f")
    walls = {wall: [Eq(f, 0)] for wall in boxes_with_corners.walls_of(box)}
    results["compiled square"] = fc.solve(fc.Problem(box, [Eq(lap(f), -(1 + x) * sp.exp(f))], walls)).evaluate(f)
    keep(solution, results)


def every_kind_of_equation(backend):
    results = {}
    for name, declare in general_equations.CASES.items():
        case = declare()
        sim = general_equations.started(case, backend=backend)
        sim.run(steps=3)
        results |= {f"{name} {i}": sim.evaluate(field) for i, field in enumerate(case.exact | case.derived)}
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 10), y=fc.Periodic(2 * sp.pi, 9), z=fc.Periodic(2 * sp.pi, 12))
    u, force = box.vector("u"), box.random_forcing("F", power=1, band=(1, 3), vector=True)
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(u), lap(u) + force)]), backend=backend)
    sim.run(steps=8)
    keep(sim, results | {"forced": sim.evaluate(u - fc.Mean(u, x)), "shells": sim.evaluate(fc.Spectrum(u))})


def every_kind_of_equation_with_corners(backend):
    results = {}
    for name, shape in general_equations.one_shape_each():
        case = general_equations.CASES[name](general_equations.SHAPES[shape])
        sim = general_equations.started(case, backend=backend, dt=0.005)
        sim.run(steps=1)
        results |= {f"{name} {i}": sim.evaluate(field) for i, field in enumerate(case.exact | case.derived)}
    keep(sim, results)


def short_messages(mesh):
    """As on a vast grid, where MPI cannot count the bytes of an exchange."""
    from mpi4py import MPI
    from mpi4py.util import pkl5

    from fcpde.parallel import mpi_messages

    mpi_messages.MOST_BYTES, pkl5._bigmpi.blocksize, calls = 512, 512, set()
    imitate_hosts(1)

    class Limited(MPI.Intracomm):
        """It refuses long buffers, and calls whose buffers it cannot measure."""

        def __getattribute__(self, name):
            method = super().__getattribute__(name)
            assert name not in ("allgather", "bcast", "send", "ssend", "recv", "Alltoallw"), name

            def checked(*arguments):
                for buffer in (each[0] if isinstance(each, list) else each for each in arguments):
                    assert getattr(buffer, "nbytes", 0) <= 512, name
                calls.add(name)
                return method(*arguments)

            return checked if callable(method) else method

    def limited(function):
        return lambda comm, *arguments, **options: function(Limited(comm), *arguments, **options)

    for name in "reduce_in_place", "start", "transfer":
        setattr(mpi_messages, name, limited(getattr(mpi_messages, name)))
    world = launcher.find_communicator(None)
    assert world.allgather([world.rank] * 999) == [[rank] * 999 for rank in range(world.size)]
    assert world.on_root(lambda: list(range(999))) == list(range(999))
    parallel_write.FEWEST_BYTES = 0
    round_trip(mesh)
    assert calls >= {"Allreduce", "Isend", "Irecv"}
    assert isinstance(world._comm, pkl5.Intracomm)


def unshared_memory():
    """As if one rank were in a container of its own, where the first rank's process cannot be seen."""
    from fcpde.parallel import shared_memory

    world = launcher.find_communicator(None)
    for shape in (5,), (3, 0):
        shapes = [array.shape for array in world.shared_zeros((world.size, 1), shape).values()]
        assert shapes == [shape] * (world.size if sys.platform == "linux" else 0)
    if world.rank == 1:
        shared_memory.os.readlink = lambda path: "/dev/null"
    assert not world.shared_zeros((world.size, 1), (5,))
    round_trip()


def round_trip(mesh=None):
    rounds.BYTES_PER_ROUND = plane_pass.BYTES_BETWEEN_CALLS = 0
    box = fc.Domain(x=fc.Periodic(1, 9), y=fc.Periodic(1, 10), z=fc.Walled(1, 103, matching=5))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f) + f**2 + f * f.diff(x))], {wall: [Eq(f, 0)] for wall in box.walls(z)})
    sim = fc.Simulation(problem, dt=1e-4, mesh=mesh)
    sim.set(f, fc.Noise(1, seed=1))
    sim.run(steps=2)
    sim.save("state.h5")
    sim.run(steps=1)
    sim.load("state.h5")
    keep(sim, {"f": (values := sim.evaluate(f))})
    return values


def round_trips(meshes):
    keep(launcher.find_communicator(None), {"f": [round_trip(mesh) for mesh in meshes]})


def largest_with_nans():
    world = launcher.find_communicator(None)
    own = [np.nan if rank == world.rank else 1 for rank in range(world.size)] + [world.rank, -np.inf]
    keep(world, {"largest": world.allgather(world.max(own))})


def library_problems():
    import library_states

    results = {}
    for name, (script, arguments, options, _) in library_states.STATES.items():
        sim = script.start(script.declare(*arguments), **options)
        sim.run(steps=12)
        results[name] = sim.evaluate(sim.problem.domain.vector("u"))
    keep(sim, results)


def line_of_points():
    box = fc.Domain(z=fc.Walled(1, 23))
    f, g = box.scalar("f"), box.scalar("g")
    walls = {wall: [Eq(f, sp.sin(fc.t)), Eq(fc.dn(g), 0)] for wall in box.walls(z)}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), lap(f) + g**2), Eq(lap(g), sp.cos(sp.pi * z))], walls), dt=0.01)
    sim.run(steps=3)
    keep(sim, {"f": sim.evaluate(f)})


def write_and_checkpoint(steps, resume=False, mesh=None):
    sim = long_run.start(mesh=mesh)
    long_run.add_writers(sim, ".")
    sim.checkpoint("state.h5", resume=resume)
    sim.run(steps=steps)
    keep(sim, {"u": sim.evaluate(sim.problem.domain.vector("u"))})


def heat(points=16, diffusivity=1, **options):
    box = fc.Domain(x=fc.Periodic(1, 32), y=fc.Periodic(1, points))
    f = box.scalar("f")
    return fc.Simulation(fc.Problem(box, [Eq(dt(f), diffusivity * lap(f) + f**2)]), dt=1e-6, **options)


def guard_files():
    """Every refusal reaches all ranks, which then go on together."""

    def job(folder, resume=False, factor=1):
        sim = heat()
        f = sim.problem.domain.scalar("f")
        sim.set(f, sp.sin(2 * sp.pi * x) + sp.cos(2 * sp.pi * (x - y) + 1))
        sim.write(f"{folder}/out.h5", {"f": fc.TimeAverage(factor * f)}, Every(steps=1), overwrite=True)
        sim.checkpoint(f"{folder}/state.h5", resume=resume)
        return sim

    def attempt(action):
        try:
            action()
        except fc.ProblemError as error:
            refusals.append(str(error))

    refusals, sim = [], job("old")
    sim.run(steps=2)
    attempt(lambda: sim.save("old/out.h5"))
    twin = job("old", True)
    sim.call(lambda _: attempt(lambda: twin.run(steps=9)), Every(steps=3))
    sim.run(steps=1)
    sim.mean(1)
    if sim.rank == 0:
        os.rename("old", "new")
    sim.mean(1)
    other, resumed = job("new", True, factor=2), job("new", True)
    for each in other, resumed:
        each.run(steps=2)
    attempt(lambda: other.run(steps=3))
    resumed.run(steps=3)
    started = job("new", True)
    start = starting_point(started._parts.header, started._parts.fields, {})
    keep(sim, {"refusals": np.array(refusals), "start": np.array([start.norms, start.sums])})


def fail(how):
    from mpi4py import MPI

    rank = MPI.COMM_WORLD.rank
    sim = heat(4 if how == "split" else 16, 1 + rank * (how == "different"))
    sim.write("out.h5", {"f": sim.problem.domain.scalar("f")}, Every(steps=2))

    def sabotage(sim):
        if sim.steps == 3 and rank == 1:
            if how == "exception":
                raise RuntimeError("only here")
            if how == "exit":
                sys.exit(3)
            if how == "nan":
                sim._parts.fields.state.write(0, np.nan * sim._parts.fields.state.read(0))
            if how.startswith("SIG"):
                os.kill(os.getpid(), signal.Signals[how])
        if sim.steps == 3 and how == "write" and rank == 0:
            resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize("out.h5"),) * 2)

    sim.call(sabotage, Every(steps=1))
    sim.run(until=1e3)


def many_simulations(count):
    """MPICH has room for about 2,000 communicators."""
    from mpi4py import MPI

    box = fc.Domain(x=fc.Periodic(1, 8))
    problem = fc.Problem(box, [Eq(dt(box.scalar("f")), 1)])
    for index in range(count):
        comm = MPI.COMM_WORLD.Dup() if index % 2 else None
        sim = fc.Simulation(problem, "euler", 1, comm=comm)
        if comm:
            comm.Free()
    sim = fc.Simulation(problem, "euler", 1)
    sim.run(steps=1)
    keep(sim, {"mean": sim.mean(box.scalar("f"))})


def failing_function_and_unsteady_diffusivity():
    import mpmath

    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), z=fc.Walled(1, 27))
    f, healthy = box.scalar("f"), mpmath.si
    walls = {wall: [Eq(f, z)] for wall in box.walls(z)}
    sim = fc.Simulation(fc.Problem(box, [Eq(dt(f), sp.exp(-3 * f) * lap(f) + sp.Si(f))], walls), dt=1e-3)
    sim.set(f, z + sp.sin(x) * sp.sin(sp.pi * z) / 10)
    # Only the rank that holds the top wall meets the failure.
    mpmath.si = lambda value: healthy(value) if value < 0.999 else {}["too hard"]
    try:
        sim.run(steps=1)
    except KeyError:
        mpmath.si = healthy
        sim.run(steps=3)
        keep(sim, {"f": sim.evaluate(f)})


def iterated_terms():
    results = {}
    for side in fc.Periodic(2, 6), fc.Walled(1, 16):
        box = fc.Domain(x=fc.Periodic(2, 6), y=side, z=fc.Walled(1, 16))
        f, g = box.scalar("f"), box.scalar("g")
        equations = [Eq(dt(f), fc.div((1 + 40 * f**2) * fc.grad(f))), Eq(dt(g), lap(g) + 50 * g.diff(x, 3))]
        walled = [z, y] if isinstance(side, fc.Walled) else [z]
        walls = {wall: [Eq(f, 0), Eq(g, 0)] for axis in walled for wall in box.walls(axis)}
        sim = fc.Simulation(fc.Problem(box, equations, walls), "imex2", dt=1e-3, implicit=[g.diff(x, 3)])
        for field in f, g:
            sim.set(field, sp.cos(sp.pi * x + 1) * sp.sin(sp.pi * y) * sp.sin(sp.pi * z))
        sim.run(steps=2)
        assert sim._parts.stepper.backend.iteration_errors[0] > 0
        results |= {f"{field.name} {len(walled)}": sim.evaluate(field) for field in (f, g)}
    keep(sim, results)


def ensemble():
    from mpi4py import MPI

    member = MPI.COMM_WORLD.rank % 2
    sim = heat(diffusivity=1 + member, comm=MPI.COMM_WORLD.Split(member))
    f = sim.problem.domain.scalar("f")
    sim.set(f, 1e-9 * sp.sin(2 * sp.pi * x))
    sim.run(steps=10 + member)
    rate = -np.log(sim.evaluate(fc.Largest(f)) / 1e-9) / sim.time / (2 * np.pi) ** 2
    rates = MPI.COMM_WORLD.gather(float(rate))
    if rates:
        np.savez("results.npz", rates=rates)


def pictures(mesh=None):
    box = fc.Domain(x=fc.Periodic(2 * sp.pi, 4), y=fc.Periodic(2 * sp.pi, 8), z=fc.Walled(1, 15))
    f = box.scalar("f")
    problem = fc.Problem(box, [Eq(dt(f), lap(f))], {wall: [Eq(f, 0)] for wall in box.walls(z)})
    sim = fc.Simulation(problem, mesh=mesh, backend="numpy")
    sim.set(f, sp.cos(x) * sp.sin(y) * z * (1 - z))
    figure = sim.plot({"f": f * (1 + sp.I), "flat": sp.cos(x + y) * fc.ex, "slice": fc.At(f, z=0.3)}, "state.png")
    with contextlib.suppress(fc.ProblemError):
        sim.plot(f, "missing/state.png")
        raise AssertionError("every rank must hear of the missing folder")
    keep(sim, {axes.get_title(): axes.images[0].get_array().data for axes in figure.axes})


def sources_with_edges(mesh=None):
    results = {}
    disk = sp.Heaviside(0.09 - (x - 0.43) ** 2 - (z - 0.52) ** 2)
    strip = sp.Piecewise((1, y < 0.37), (0, True))
    for across in [fc.Periodic(1, 8), fc.Walled(1, 16)][: 1 if mesh else 2]:
        box = fc.Domain(x=fc.Periodic(1, 8), y=across, z=fc.Walled(1, 16))
        f = box.scalar("f")
        walls = {wall: [Eq(fc.dn(f), 0)] for wall in box.walls(y)} if isinstance(across, fc.Walled) else {}
        walls |= {wall: [Eq(fc.dn(f), strip)] for wall in box.walls(z)}
        problem = fc.Problem(box, [Eq(dt(f), lap(f) + disk * strip - sp.Heaviside(x + y - z) * f)], walls)
        for backend in "llvm", "numpy":
            sim = fc.Simulation(problem, dt=0.01, mesh=mesh, backend=backend)
            sim.run(steps=2)
            results[f"{across} {backend}"] = sim.evaluate(f)
            results[f"{across} {backend} mean"] = sim.mean(disk * f + disk, over=(x, y))
    keep(sim, results)


def windows_and_pulses():
    results = {}
    pulse = sp.exp(-((x - 0.3) ** 2) / 0.04 - (fc.t - 20) ** 2)
    for along in fc.Periodic(1, 8), fc.Walled(1, 16):
        box = fc.Domain(x=along, z=fc.Walled(1, 16))
        f, g = box.scalar("f"), box.scalar("g")
        walls = {wall: [Eq(fc.dn(g), 0)] for wall in box.walls(x)} if isinstance(along, fc.Walled) else {}
        flux = 0 if walls else sp.exp(-((f - 30) ** 2))
        walls |= {wall: [Eq(fc.dn(g), flux)] for wall in box.walls(z)}
        equations = [Eq(dt(f), 1), Eq(dt(g), lap(g) + sp.exp(-((f - 10) ** 2)) + pulse)]
        sim = fc.Simulation(fc.Problem(box, equations, walls), tolerance=0.01)
        sim.set(f, sp.cos(2 * sp.pi * x) * sp.cos(sp.pi * z))
        sim.run(until=100)
        results[f"{along}"] = sim.evaluate(g)
        results[f"{along} steps"] = np.array(sim.steps)
    keep(sim, results)


def moving_frames():
    results = {}
    for across in fc.Periodic(2 * sp.pi, 8), fc.Walled(sp.pi, 14):
        box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16), y=across, z=fc.Walled(sp.pi, 14))
        f = box.scalar("f")
        walled = (y, z) if isinstance(across, fc.Walled) else (z,)
        walls = {wall: [Eq(fc.dn(f), 0)] for axis in walled for wall in box.walls(axis)}
        problem = fc.Problem(box, [Eq(dt(f) + (300 + f) * f.diff(x), lap(f) / 4)], walls)
        for backend in "llvm", "numpy":
            sim = fc.Simulation(problem, backend=backend)
            sim.set(f, sp.exp(sp.sin(x) * sp.cos(y) * sp.cos(z)) / 2)
            sim.run(until=1, progress=False)
            results[f"{across} {backend}"] = sim.evaluate(f)
            results[f"{across} {backend} steps"] = sim.steps
    keep(sim, results)


def measured_limits():
    results = {}
    for along in fc.Periodic(2 * sp.pi, 8), fc.Walled(sp.pi, 14):
        box = fc.Domain(x=fc.Periodic(2 * sp.pi, 16), y=along, z=fc.Walled(sp.pi, 14))
        f = box.scalar("f")
        walled = (y, z) if isinstance(along, fc.Walled) else (z,)
        walls = {wall: [Eq(f, 0)] for axis in walled for wall in box.walls(axis)}
        sim = fc.Simulation(fc.Problem(box, [Eq(dt(f) + sp.exp(2 * sp.cos(x)) * f.diff(x), lap(f) / 1000)], walls))
        sim.run(until=1e3, steps=90, progress=False)
        results[f"{along} gain"] = sim._loop._control.stability.gain
        results[f"{along} time"] = sim.time
    keep(sim, results)


def imitate_hosts(ranks_each):
    """Ranks of different hosts share no memory, and so send messages."""
    from mpi4py import MPI

    from fcpde.parallel import mpi

    mpi.ranks_of_host = lambda comm: comm.Split(MPI.COMM_WORLD.rank // ranks_each)


if __name__ == "__main__":
    if "RANKS_A_HOST" in os.environ:
        imitate_hosts(int(os.environ["RANKS_A_HOST"]))
    warnings.simplefilter("ignore", UserWarning)
    globals()[sys.argv[1]](*map(ast.literal_eval, sys.argv[2:]))
