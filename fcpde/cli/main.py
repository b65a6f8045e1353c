"""Parse the command line, and turn errors into one line and an exit status."""

import argparse
import sys
import warnings
from collections.abc import Sequence

from fcpde.cli import scripts
from fcpde.errors import BlowUpError, ProblemError
from fcpde.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="fcpde", description="Solve PDEs by Fourier continuation.")
    parser.add_argument("--version", action="version", version=f"fcpde {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("list", help="list the library's problems").set_defaults(command=_list)
    run = commands.add_parser("run", help="run a library problem, or a script of your own")
    run.add_argument("name", help="a name from `fcpde list`, or the path of a script")
    run.add_argument("options", nargs=argparse.REMAINDER, help="see `fcpde run NAME --help`")
    run.set_defaults(command=_run)

    given = parser.parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"fcpde: warning: {message}", file=sys.stderr)
            given.command(given)
    except (ProblemError, BlowUpError, OSError) as error:
        print(f"fcpde: error: {error}", file=sys.stderr)
        return 1
    return 0


def _list(_: argparse.Namespace) -> None:
    problems = scripts.library()
    for name, path in problems.items():
        print(f"{name:{max(map(len, problems))}}  {scripts.summary(path)}")
    print(f"\nRun one with `fcpde run NAME`. To change one, copy it from {path.parent}")


def _run(given: argparse.Namespace) -> None:
    parser = argparse.ArgumentParser(
        prog=f"fcpde run {given.name}", formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False
    )
    script = scripts.load(scripts.find(given.name), parser)
    script(vars(parser.parse_args(given.options)))
