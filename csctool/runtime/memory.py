"""How much memory a job may count on."""

import math
import os
from contextlib import suppress
from pathlib import Path

from csctool.errors import InputError

CGROUP_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def find_free_memory() -> float:
    """Bytes, as far as the system tells; a container's limit counts, and so does `ulimit -v`."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError, ValueError):
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
    with suppress(ImportError, OSError):
        import resource

        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(cap - resource.getpagesize() * int(Path("/proc/self/statm").read_text().split()[0]))
    for name in CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse now what the system might grant, and then kill the process for."""
    if needed > 1e7 and needed > (available := find_free_memory()):
        raise InputError(
            f"{what} would take about {needed / 1e9:.1f} GB, and {available / 1e9:.1f} GB are free; {remedy}"
        )
