"""How much fits in memory."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26  # Bytes. For less than these 64 MiB, the system is not asked.


def fits_in_memory(size: int, share: float = 0.5) -> bool:
    if size < _ALWAYS_FITS:
        return True
    free = psutil.virtual_memory().available
    # In a container or a cluster job, psutil reports the whole machine.
    for path in map(Path, _CONTAINER_LIMITS):
        if path.exists() and (limit := path.read_text().strip()).isdecimal():
            free = min(free, int(limit) - psutil.Process().memory_info().rss)
    return bool(size <= share * free)


def format_bytes(size: float) -> str:
    for prefix in ("", "k", "M", "G"):
        if size < 999.5:
            return f"{size:.3g} {prefix}B"
        size /= 1000
    return f"{size:,.1f} TB"
