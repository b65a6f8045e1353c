"""What output files and checkpoints have in common: their header, their layout and their errors."""

import contextlib
import io
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from fcpde.compiler.compilation import Compilation
from fcpde.core.parameters import ParameterValues
from fcpde.errors import ProblemError
from fcpde.language.equation import Eq
from fcpde.language.expressions import in_full
from fcpde.language.problem import Problem
from fcpde.output import transaction
from fcpde.version import __version__

FORMAT_VERSIONS = {"output": 2, "checkpoint": 2, "branch": 1}


class Identity(NamedTuple):
    """What is at a path. The token is the random id that fcpde stores in each of its files."""

    kind: str  # nothing, empty, output, checkpoint or other
    token: str | None = None


@dataclass(frozen=True)
class Header:
    """What a file says of the run that wrote it."""

    compilation: Compilation
    scheme: str
    parameters: ParameterValues


def identify(path: Path) -> Identity:
    if not path.exists():
        return Identity("nothing")
    if path.is_file() and not path.stat().st_size:
        return Identity("empty")
    try:
        with opened(path, "output", "checkpoint") as file:
            return Identity(kind_of(file), token_of(file))
    except ProblemError:
        return Identity("other")


def kind_of(file: h5py.File) -> str:
    return str(file.attrs.get("format", "")).removeprefix("fcpde ")


def token_of(file: h5py.File) -> str:
    """Checkpoints of version 1 have no token, and are known by the checksum of their record."""
    return str(file.attrs.get("token") or file["record"].attrs["crc32"])


def is_hdf5(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(8) == b"\x89HDF\r\n\x1a\n"


def is_open_in_this_process(path: Path) -> bool:
    with contextlib.suppress(OSError):
        status = path.stat()
        for descriptor in os.listdir("/dev/fd"):
            with contextlib.suppress(OSError):
                if os.path.samestat(os.fstat(int(descriptor)), status):
                    return True
    return False


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or Path(path).name in ("", "..") or "\0" in str(path):
        raise ProblemError(f"{path!r} is not the name of a file. Give a string or a Path.")
    return Path(path)


def problem_text(problem: Problem) -> dict[str, str]:
    def text(item: Any) -> str:
        return f"{in_full(item.lhs)} = {in_full(item.rhs)}" if isinstance(item, Eq) else repr(item)

    walls = [f"on {wall}: {text(item)}" for wall, items in problem.boundaries.items() for item in items]
    return {"equations": "\n".join(map(text, problem.equations)), "boundaries": "\n".join(walls)}


def write_header(file: h5py.File, kind: str, header: Header, token: str) -> None:
    file.attrs.update(
        format=f"fcpde {kind}",
        format_version=FORMAT_VERSIONS[kind],
        fcpde_version=__version__,
        domain=repr(header.compilation.problem.domain),
        scheme=header.scheme,
        **problem_text(header.compilation.problem),
        token=token,
        parameters=json.dumps(header.parameters.by_name, ensure_ascii=False),
    )


@contextlib.contextmanager
def opened(path: Path, *kinds: str, source: io.RawIOBase | None = None) -> Iterator[h5py.File]:
    """Whatever goes wrong while it is read becomes one line. A `source` has the bytes, in place of the disk."""
    wanted = " or ".join(kinds)
    if source is None and not path.is_file():
        raise ProblemError(f"There is no {wanted} file {path}.")
    try:
        reader = transaction.reading(path) if source is None else h5py.File(source, "r")
        with reader as file:
            kind = kind_of(file)
            if kind not in kinds:
                actual = f"an fcpde {kind} file" if kind in FORMAT_VERSIONS else "an HDF5 file of another program"
                raise ProblemError(f"{path} is {actual}, not an fcpde {wanted} file.")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSIONS[kind]:
                raise ProblemError(
                    f"{path} has format version {version}, which needs a newer fcpde than {__version__}."
                )
            yield file
    except (ProblemError, PermissionError):
        raise
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        reason = " ".join(str(error).split())[:120]
        raise ProblemError(f"{path} is truncated, damaged or not an fcpde {wanted} file ({reason}).") from None


@contextlib.contextmanager
def write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or " ".join(str(error).split())
        raise OSError(error.errno, f"Cannot write {path}: {reason}. What was written before is intact") from None
