"""How much memory a fit may take in this process."""

import os
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from sttv_prob.errors import InputError

VARIABLE = "STTV_MEMORY_GB"
# Of what the process has not taken yet. The rest is for the system and the estimate's error.
_SHARE, _LEAST_SHARE = 0.75, 0.1


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


@cache
def container_bytes(root: Path = Path("/")) -> float:
    """The least limit of this process's control groups (v1 or v2) and of those above them."""
    mount, limits = root / "sys/fs/cgroup", [float("inf")]
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if "memory" in controllers.split(","):
            folder, name = mount / "memory", "memory.limit_in_bytes"
        elif not controllers:
            folder, name = mount, "memory.max"
        else:
            continue
        # A container may see its own group as the root, under a path that is the host's.
        group = PurePosixPath(path.lstrip("/"))
        texts = (_read(folder / above / name) for above in (group, *group.parents))
        limits += [float(text) for text in texts if text.isdigit()]
    return min(limits)


def allowed_bytes() -> float:
    """What `VARIABLE` says, or else most of what the machine or its container leaves."""
    if text := os.environ.get(VARIABLE, "").strip():
        try:
            if float(text) > 0:
                return float(text) * 1e9
        except ValueError:
            pass
        raise InputError(f"{VARIABLE} must be a number of gigabytes, such as 8, not {text!r}.")
    whole = min(psutil.virtual_memory().total, container_bytes())
    return max(_SHARE * (whole - psutil.Process().memory_info().rss), _LEAST_SHARE * whole)
