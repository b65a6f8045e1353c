"""The limits that the machine, the control groups and `ulimit` put on this process's memory and processor time."""

import contextlib
import functools
import os
import re
import socket
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

PROCESS_FOLDER = Path("/proc/self")


@dataclass(frozen=True)
class Limit:
    """Processes whose limits have the same `owner` share the `amount`, which is in bytes or in cores."""

    amount: float
    owner: str
    source: str


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _lines(path: Path) -> list[str]:
    try:
        return [os.fsdecode(line) for line in path.read_bytes().splitlines()]
    except OSError:
        return []


def _unescaped(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), text)


@functools.cache
def _control_groups(process: Path, controller: str) -> list[Path]:
    """The folders of the process's control group and of its ancestors, under versions 1 and 2; see cgroups(7)."""
    # Version 2 has one hierarchy, which lists no controllers.
    own = {
        "cgroup" if controllers else "cgroup2": PurePosixPath(path)
        for _, controllers, path in (line.split(":", 2) for line in _lines(process / "cgroup"))
        if not controllers or controller in controllers.split(",")
    }
    folders = []
    for line in _lines(process / "mountinfo"):
        mount, _, system = line.partition(" - ")
        kind, options = system.split()[0], system.split()[-1].split(",")
        if kind in own and (kind == "cgroup2" or controller in options):
            root, top = map(_unescaped, mount.split()[3:5])
            # A container may see only a part of the hierarchy.
            if own[kind].is_relative_to(root) and ".." not in (inside := own[kind].relative_to(root)).parts:
                folders += [Path(top, part) for part in (inside, *inside.parents)]
    return [folder for folder in folders if folder.is_dir()]


def _machine() -> str:
    return socket.gethostname()


def _group(folder: Path) -> str:
    """Containers give one path to different groups, so a group is known by its inode."""
    status = folder.stat()
    return f"{_machine()} group {status.st_dev} {status.st_ino}"


def _process_limits() -> Iterator[Limit]:
    """What is left of each `ulimit`, beside what the process has mapped already."""
    if sys.platform != "linux":
        return
    import resource

    pages = _words(PROCESS_FOLDER / "statm")
    for kind, column, flag in (resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d"):
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = int(pages[column]) * resource.getpagesize() if pages else 0
            yield Limit(max(0, most - used), f"{_machine()} process {os.getpid()}", f"ulimit {flag} leaves")


def memory_limits() -> list[Limit]:
    limits = list(_process_limits())
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(Limit(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), _machine(), "this machine has"))
    for folder in _control_groups(PROCESS_FOLDER, "memory"):
        for word in _words(folder / "memory.max") + _words(folder / "memory.limit_in_bytes"):
            if word.isdigit():
                limits.append(Limit(int(word), _group(folder), "the job or container (its cgroup) allows"))
    return limits


def core_limits() -> list[Limit]:
    limits = []
    for folder in _control_groups(PROCESS_FOLDER, "cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        # cores = quota / period. No limit is written as max or as -1.
        if len(words) == 2 and all(map(str.isdigit, words)):
            limits.append(Limit(int(words[0]) / int(words[1]), _group(folder), "the cgroup allows"))
    return limits


def limit_owners() -> set[str]:
    return {limit.owner for limit in memory_limits() + core_limits()}
