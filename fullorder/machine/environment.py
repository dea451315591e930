"""The environment variables that morphfe reads. An empty one counts as not set.

A bad value must not break `import morphfe`, so it is reported by `check_environment`, before any work begins.
"""

import os
from pathlib import Path

from morphfe.fullorder.base.errors import InputError

# LLVM pads a vector of any other length, so that it would no longer match a row of an array.
LANE_COUNTS = (1, 2, 4, 8, 16)


def _text(name: str) -> str:
    return os.environ.get(name, "").strip()


def _count(name: str) -> int | None:
    """The variable's value if that is a whole number above 0."""
    text = _text(name)
    if text.isdecimal() and int(text) > 0:
        return int(text)
    return None


def asked_lanes() -> int | None:
    """MORPHFE_LANES, if it is set and valid."""
    count = _count("MORPHFE_LANES")
    return count if count in LANE_COUNTS else None


def asked_threads() -> int | None:
    """MORPHFE_THREADS, or else NUMBA_NUM_THREADS, if one is set and valid."""
    return _count("MORPHFE_THREADS") or _count("NUMBA_NUM_THREADS")


def asked_checks() -> bool:
    """Whether MORPHFE_CHECKED asks for kernels that check their bounds."""
    return _text("MORPHFE_CHECKED") == "1"


def asked_cluster_wait() -> int | None:
    """MORPHFE_CLUSTER_WAIT in seconds, if it is set and valid."""
    return _count("MORPHFE_CLUSTER_WAIT")


def cache_root() -> Path:
    """Where morphfe keeps what it can compute again. The folder may not exist."""
    default = os.path.join(_text("XDG_CACHE_HOME") or "~/.cache", "morphfe")
    return Path(os.path.expanduser(_text("MORPHFE_CACHE") or default)).absolute()


def check_environment() -> None:
    """Refuse a value that morphfe cannot use."""
    lanes = _text("MORPHFE_LANES")
    if lanes and asked_lanes() is None:
        choices = ", ".join(map(str, LANE_COUNTS))
        raise InputError(
            f"MORPHFE_LANES={lanes} is not a length of a SIMD vector. Set it to one of {choices}, "
            "or unset it to use what suits this CPU."
        )
    threads = _text("MORPHFE_THREADS")
    if threads and _count("MORPHFE_THREADS") is None:
        raise InputError(
            f"MORPHFE_THREADS={threads} is not a number of threads. Set it to a whole number from 1 on, "
            "or unset it to use all cores."
        )
    wait = _text("MORPHFE_CLUSTER_WAIT")
    if wait and asked_cluster_wait() is None:
        raise InputError(f"MORPHFE_CLUSTER_WAIT={wait} is not a time. Set it to a whole number of seconds from 1 on.")
    checked = _text("MORPHFE_CHECKED")
    if checked not in ("", "0", "1"):
        raise InputError(
            f"MORPHFE_CHECKED={checked} is neither on nor off. Set it to 1 for kernels that check their bounds, "
            "or unset it."
        )
    if _count("NUMBA_DISABLE_JIT"):
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and morphfe's kernels run only when compiled. Unset it. "
            "To debug a kernel, set MORPHFE_CHECKED=1, with which it checks every index."
        )
