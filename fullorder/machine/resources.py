"""The memory and the cores that this process may use.

A batch system or a container limits both through Linux's control groups, and any group above ours may be the tightest.
"""

import functools
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_PROCESS = Path("/proc/self")
_ESCAPED = re.compile(r"\\([0-7]{3})")  # as a space in the name of a mount


class _MemoryFiles(NamedTuple):
    limit: str
    usage: str
    file_cache: tuple[str, str]  # entries of memory.stat. They count as used, but are given up when memory runs short


_MEMORY_FILES = (
    _MemoryFiles("memory.max", "memory.current", ("active_file", "inactive_file")),  # version 2
    _MemoryFiles("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))  # together, each gives a time and its period


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _mounts(controller: str) -> Iterator[tuple[str, Path]]:
    """The group that each mount of the `controller` shows, and where. That of version 2 has the empty name."""
    for line in _lines(_PROCESS / "mountinfo"):
        of_mount, _, of_file_system = line.partition(" - ")
        kind, *_, options = of_file_system.split(" ")
        if (kind == "cgroup" and controller in options.split(",")) or (kind == "cgroup2" and not controller):
            top, place = (_ESCAPED.sub(lambda code: chr(int(code[1], 8)), word) for word in of_mount.split(" ")[3:5])
            yield top, Path(place)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group, and of all above it."""
    for line in _lines(_PROCESS / "cgroup"):
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        group = PurePosixPath(name)
        for top, place in _mounts(controller if controllers else ""):
            # A container may be shown its own group alone, under another name.
            below = group.relative_to(top) if group.is_relative_to(top) else PurePosixPath()
            yield from (place / each for each in (below, *below.parents))


def _room_in(group: Path) -> float:
    """In bytes."""
    for files in _MEMORY_FILES:
        with suppress(OSError, ValueError):  # the other version, or no limit
            limit = int((group / files.limit).read_text())
            usage = sum(map(int, _lines(group / files.usage)))
            entries = dict(line.split() for line in _lines(group / "memory.stat"))
            return max(limit - usage + sum(int(entries.get(name, 0)) for name in files.file_cache), 0)
    return math.inf


def _quota_of(group: Path) -> float:
    """In cores."""
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):
            time, period = (int(word) for name in names for word in (group / name).read_text().split())
            if time > 0:
                return math.ceil(time / period)
    return math.inf


def available_memory() -> int:
    """Free bytes."""
    return int(min([psutil.virtual_memory().available, *map(_room_in, _groups("memory"))]))


@functools.cache
def _quota() -> float:
    return min(map(_quota_of, _groups("cpu")), default=math.inf)


def core_count() -> int:
    granted = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(granted, _quota()))
