"""A container's share of the processors, which Linux states in the process's control groups."""

import math
from functools import cache
from pathlib import Path


@cache
def cpu_quota(groups: str = "/proc/self/cgroup", mount: str = "/sys/fs/cgroup") -> int | None:
    """The tightest quota of this process's groups and their parents, in whole CPUs; None without one."""
    quotas = []
    for line in _words(Path(groups), "\n"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(path.lstrip("/"))
        # RHEL 7 lists "cpuacct,cpu" but mounts "cpu,cpuacct", and links "cpu" to that.
        roots = {controllers, "cpu"} if controllers else {""}
        for folder in (Path(mount, root, part) for root in roots for part in (group, *group.parents)):
            version_1 = _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
            limit = _words(folder / "cpu.max") or version_1
            if len(limit) == 2 and all(word.isdecimal() and int(word) > 0 for word in limit):
                quotas.append(math.ceil(int(limit[0]) / int(limit[1])))
    return min(quotas, default=None)


def _words(path: Path, separator: str | None = None) -> list[str]:
    try:
        return path.read_text(errors="replace").strip().split(separator)
    except OSError:
        return []
