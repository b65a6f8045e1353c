"""Parse the command line, and turn errors into one line and an exit status."""

import argparse
import contextlib
import functools
import io
import math
import re
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

from fcpde.cli import scaling, scripts
from fcpde.discretisations import choose
from fcpde.errors import BlowUpError, ProblemError
from fcpde.output.describe import describe
from fcpde.parallel.launcher import report_failure
from fcpde.simulation import command_options, script_guard, workers
from fcpde.version import __version__

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
TIME_FORMS = "seconds, M:S, H:M:S, or with days D-H, D-H:M or D-H:M:S"
# No argument of a script's `main` can have this name.
BACKEND_OPTION = "the back end"


def command_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="fcpde", description="Solve PDEs by Fourier continuation.")
    parser.add_argument("--version", action="version", version=f"fcpde {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the library's problems").set_defaults(command=_list)
    run = commands.add_parser("run", help="run a library problem, or a script of your own")
    run.add_argument("name", help="a name from `fcpde list`, or the path of a script")
    run.add_argument("options", nargs=argparse.REMAINDER, help="see `fcpde run NAME --help`")
    run.set_defaults(command=_run)
    timed = commands.add_parser(
        "scaling",
        help="under mpiexec -n N, time a step on 1, 2, 4 ... N ranks",
        description="Under mpiexec -n N, run a script up to its first sim.run on N ... 4, 2, 1 ranks, and time a step.",
    )
    timed.add_argument("--ranks", type=_counts, metavar="N,N,...", help="other numbers of ranks; give it before name")
    timed.add_argument("name", help="a name from `fcpde list`, or the path of a script")
    timed.add_argument("options", nargs=argparse.REMAINDER, help="the script's own, as for `fcpde run`")
    timed.set_defaults(command=_scaling)
    info = commands.add_parser("info", help="describe an output file or a checkpoint")
    info.add_argument("file", type=Path, help="an HDF5 file that fcpde wrote")
    info.set_defaults(command=_info)
    plot = commands.add_parser(
        "plot",
        help="draw the slices, profiles, spectra and time series of an output file",
        description="Draw an output file as Simulation.plot draws a state: boxes to scale, signed fields in red and "
        "blue about zero, and a field in three dimensions on one plane. What is zero is left out, and named.",
    )
    plot.add_argument("file", type=Path, help="an output file")
    plot.add_argument("names", nargs="*", help="what to draw (default: everything)")
    plot.add_argument("-o", "--output", type=Path, help="the picture (default: the file's name, as .png or .gif)")
    plot.add_argument("--overwrite", action="store_true", help="replace an earlier picture")
    when = plot.add_mutually_exclusive_group()
    when.add_argument("--time", type=float, help="draw the record nearest this time (default: the last)")
    when.add_argument("--animate", action="store_true", help="draw a GIF of up to 120 records, all on one scale")
    plot.set_defaults(command=_plot)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    given = command_parser().parse_args(_attach_negative_numbers(words))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"fcpde: warning: {message}", file=sys.stderr)
            given.command(given)
    except (ProblemError, BlowUpError, OSError) as error:
        report_failure(error, functools.partial(print, f"fcpde: error: {error}", file=sys.stderr))
        return 1
    except KeyboardInterrupt:
        return command_options.status_after(signal.SIGINT)
    return 0


def _attach_negative_numbers(arguments: Sequence[str]) -> list[str]:
    """Write `--drift -1e-3` as `--drift=-1e-3`, since argparse takes the number for an option."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[^=]+", joined[-1]) and re.match(r"-(\.?\d|inf(inity)?$)", argument, re.I):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _list(_: argparse.Namespace) -> None:
    problems = scripts.library()
    for name, path in problems.items():
        print(f"{name:{max(map(len, problems))}}  {scripts.summary(path)}")
    print(f"\nRun one with `fcpde run NAME`. To change one, copy it from {path.parent}")


def _script_parser(command: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(command, formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False)


def run_parser(name: str) -> argparse.ArgumentParser:
    """The options that every script gets."""
    parser = _script_parser(f"fcpde run {name}")
    long_runs = parser.add_argument_group("long runs")
    start = long_runs.add_mutually_exclusive_group()
    start.add_argument("--resume", action="store_true", help="carry on from the checkpoint, output files included")
    start.add_argument("--overwrite", action="store_true", help="replace an earlier run's checkpoint and output")
    add_time = functools.partial(long_runs.add_argument, type=_duration, metavar="TIME")
    add_time("--wall-time", help=f"end in a checkpoint by then: {TIME_FORMS}")
    add_time("--checkpoint-every", help="the wall time between checkpoints (default: 10 minutes)")
    return parser


def add_backend_option(parser: argparse.ArgumentParser) -> None:
    """Call after the script has added its options, since it may have one of that name."""
    with contextlib.suppress(argparse.ArgumentError):
        text = "what runs the steps: compiled code (the default), numpy, or JAX, on a GPU if it has one"
        parser.add_argument("--backend", dest=BACKEND_OPTION, choices=choose.NAMES, help=text)


def _run(given: argparse.Namespace) -> None:
    parser = run_parser(given.name)
    started = time.monotonic()
    path = scripts.find(given.name)
    script = scripts.load(path, parser)
    add_backend_option(parser)
    options = parser.parse_args(given.options)
    deadline = started + (options.wall_time or math.inf)
    name = path.stem.replace("_", "-") if path in scripts.library().values() else path.stem
    shared = command_options.CommandOptions(name, options.resume, options.overwrite, options.checkpoint_every, deadline)
    shared.backend = vars(options).get(BACKEND_OPTION)
    with command_options.applying(shared), workers.passing_on(shared), script_guard.guarding():
        script(vars(options))


def _scaling(given: argparse.Namespace) -> None:
    def script() -> None:
        parser = _script_parser(f"fcpde scaling {given.name}")
        main = scripts.load(scripts.find(given.name), parser)
        main(dict.fromkeys(scripts.SHARED_FLAGS, False) | vars(parser.parse_args(given.options)))

    scaling.measure(script, given.ranks)


def _counts(text: str) -> list[int]:
    if not re.fullmatch(r"[1-9][0-9]*(,[1-9][0-9]*)*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of positive whole numbers, such as 16,32,64.")
    return [int(part) for part in text.split(",")]


def _duration(text: str) -> float:
    """In seconds, from S, M:S, H:M:S, D-H, D-H:M, D-H:M:S or "unlimited". Only the first differs from Slurm's forms."""
    if text.lower() in ("unlimited", "infinite"):
        return math.inf
    if with_days := re.fullmatch(r"([0-9]+)-(.*)", text):
        parts = [with_days[1], *with_days[2].split(":")]
        units = (DAY, HOUR, MINUTE, 1)[: len(parts)]
    else:
        parts = text.split(":")
        units = (HOUR, MINUTE, 1)[-len(parts) :]
    try:
        terms = [float(part) * unit for part, unit in zip(parts, units, strict=True)]
    except ValueError:
        terms = [math.nan]
    if not sum(terms) > 0 or min(terms) < 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive time. Give {TIME_FORMS}.")
    return sum(terms)


def _info(given: argparse.Namespace) -> None:
    print(describe(given.file))


def _plot(given: argparse.Namespace) -> None:
    from fcpde.output.plot.stored import plot_file  # matplotlib is slow to import

    picture, left_out = plot_file(given.file, given.names, given.output, given.time, given.animate, given.overwrite)
    if left_out:
        print(f"Zero, and not drawn: {'; '.join(left_out)}")
    print(f"Saved {picture}")
