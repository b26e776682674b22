"""How much memory the processes take, and how much their container may. Only Linux tells."""

import mmap
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

MIB = 2**20
_UNLIMITED = 2**60  # cgroup v1 writes a huge number for no limit.
# This much is left for the programs' code, and for what a search takes between two readings.
_SPARE_SHARE, _LEAST_SPARE = 0.15, 64 * MIB


class Resident(NamedTuple):
    total: int
    private: int  # without mapped files, which processes share and the kernel can drop


def resident(pid: int) -> Resident:
    try:
        _, pages, shared, *_ = map(int, Path(f"/proc/{pid}/statm").read_text().split())
    except (OSError, ValueError):  # The process has ended.
        return Resident(0, 0)
    return Resident(pages * mmap.PAGESIZE, (pages - shared) * mmap.PAGESIZE)


def container_budget(root: Path = Path("/")) -> int | None:
    """The private bytes that the operator and its workers may have together, if limited."""
    limit = min(_limits(root), default=_UNLIMITED)
    return None if limit >= _UNLIMITED else limit - max(_LEAST_SPARE, int(_SPARE_SHARE * limit))


def _limits(root: Path) -> Iterator[int]:
    """The limits of our cgroup and its parents, as a container may see its own as the root."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            mount, name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        texts = (_text(mount / folder / name).strip() for folder in (group, *group.parents))
        yield from (int(text) for text in texts if text.isdigit())


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
