"""The limits that the machine, the control groups and `ulimit` put on this process's memory and processor time."""

import contextlib
import functools
import os
import re
import resource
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


def _lines(path: Path) -> list[str]:
    try:
        return [os.fsdecode(line) for line in path.read_bytes().splitlines()]
    except OSError:
        return []


def _words(*paths: Path) -> list[str]:
    return [word for path in paths for line in _lines(path) for word in line.split()]


def _unescaped(text: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), text)


@functools.cache
def _control_groups(process: Path, controller: str) -> list[Path]:
    """The folders of the process's control group and of its ancestors, under versions 1 and 2; see cgroups(7)."""
    own_groups = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers:  # Version 2 has one hierarchy, which lists none.
            own_groups["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            own_groups["cgroup"] = PurePosixPath(path)
    folders = []
    for line in _lines(process / "mountinfo"):
        mount, _, system = line.partition(" - ")
        kind, *_, options = system.split()
        if kind in own_groups and (kind == "cgroup2" or controller in options.split(",")):
            root, top = map(_unescaped, mount.split()[3:5])
            # A container may see only a part of the hierarchy.
            if own_groups[kind].is_relative_to(root) and ".." not in own_groups[kind].relative_to(root).parts:
                inside = own_groups[kind].relative_to(root)
                folders += [Path(top, part) for part in (inside, *inside.parents)]
    return [folder for folder in folders if folder.is_dir()]


def _group(folder: Path) -> str:
    """Containers give one path to different groups, so a group is known by its inode."""
    status = folder.stat()
    return f"{socket.gethostname()} group {status.st_dev} {status.st_ino}"


def _process_limits() -> Iterator[Limit]:
    """What is left of each `ulimit`, beside what the process has mapped already."""
    if sys.platform != "linux":
        return
    pages = _words(PROCESS_FOLDER / "statm")
    for kind, column, flag in (resource.RLIMIT_AS, 0, "-v"), (resource.RLIMIT_DATA, 5, "-d"):
        most, _ = resource.getrlimit(kind)
        if most != resource.RLIM_INFINITY:
            used = int(pages[column]) * resource.getpagesize() if pages else 0
            yield Limit(max(0, most - used), f"{socket.gethostname()} process {os.getpid()}", f"ulimit {flag} leaves")


def memory_limits() -> list[Limit]:
    limits = list(_process_limits())
    with contextlib.suppress(AttributeError, ValueError, OSError):
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        limits.append(Limit(installed, socket.gethostname(), "this machine has"))
    for folder in _control_groups(PROCESS_FOLDER, "memory"):
        for word in _words(folder / "memory.max", folder / "memory.limit_in_bytes"):
            if word.isdigit():
                limits.append(Limit(int(word), _group(folder), "the job or container (its cgroup) allows"))
    return limits


def core_limits() -> list[Limit]:
    limits = []
    for folder in _control_groups(PROCESS_FOLDER, "cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        # cores = quota / period. No limit is written as max or as -1.
        if len(words) == 2 and all(map(str.isdigit, words)):
            limits.append(Limit(int(words[0]) / int(words[1]), _group(folder), "the cgroup allows"))
    return limits
