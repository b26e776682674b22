"""A cgroup for each node, below the caller's own so that its limits apply to pods too.

This needs cgroup v1. In v2, a cgroup with processes of its own cannot give controllers to children.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from testbed.processes import run, until

MOUNTS = Path("/sys/fs/cgroup")
NEEDED = "cpu", "cpuacct", "cpuset", "devices", "freezer", "memory", "pids"
# With the usual 1,024, all pods together would get as much CPU as one busy thread of a test.
_CPU_SHARES = 8192


def own_cgroups() -> dict[str, Path]:
    """Returns this process's folder in each hierarchy, by controllers such as `cpu,cpuacct`."""
    found = {}
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        folder = _mount_point(controllers) / path.lstrip("/")
        if controllers and folder.is_dir():
            found[controllers] = folder
    return found


@contextlib.contextmanager
def competing_as_one() -> Iterator[None]:
    """This process and its new children get the CPU weight of one process, between them.

    The nodes' high weight then counts only within the testbed, and cannot starve the machine.
    """
    [outer] = (folder for names, folder in own_cgroups().items() if "cpu" in names.split(","))
    inner = outer / f"spring-testbed-{os.getpid()}"
    inner.mkdir(exist_ok=True)
    _join(inner)
    try:
        yield
    finally:
        _join(outer)
        remove(inner.name)


def join_new(*names: str) -> None:
    """Moves this process into a cgroup that lies the given levels below its present one."""
    for controllers, folder in own_cgroups().items():
        for name in names:
            parent, folder = folder, folder / name
            folder.mkdir(exist_ok=True)
            if "cpuset" in controllers.split(","):  # A new cpuset is empty, and admits no process.
                for setting in "cpuset.cpus", "cpuset.mems":
                    (folder / setting).write_text((parent / setting).read_text())
            if "cpu" in controllers.split(","):
                (folder / "cpu.shares").write_text(str(_CPU_SHARES))
        _join(folder)


def mount_anew(hierarchies: list[str]) -> None:
    """In a new cgroup namespace, this shows the node its own cgroup as the root."""
    run("mount", "-t", "tmpfs", "tmpfs", MOUNTS)
    for controllers in hierarchies:
        target = _mount_point(controllers)
        target.mkdir()
        options = f"none,{controllers}" if controllers.startswith("name=") else controllers
        run("mount", "-t", "cgroup", "-o", options, "cgroup", target)
        if "," in controllers:
            for controller in controllers.split(","):
                (MOUNTS / controller).symlink_to(target)


def remove(name: str) -> None:
    """Removes the cgroup of that name below this process's own, and all its children."""

    def try_removing() -> bool:
        for own in own_cgroups().values():
            for folder, _, _ in os.walk(own / name, topdown=False):
                Path(folder).rmdir()  # This fails until the last process is gone.
        return True

    until(try_removing, f"the cgroups named {name} to empty", 30)


def _join(folder: Path) -> None:
    (folder / "cgroup.procs").write_text(str(os.getpid()))


def _mount_point(controllers: str) -> Path:
    return MOUNTS / controllers.removeprefix("name=")
