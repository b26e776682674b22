"""Gets the images into the nodes' containerd.

Unpacking them takes 20 s of CPU and 1.5 GB, so it is done once, and every node starts with hard
links to the result.
"""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from testbed.pods.daemons import LEAVING_NOTHING
from testbed.pods.layout import DISABLED_PLUGINS, NODES, Files, Node
from testbed.processes import Process, run, tool, until


@contextmanager
def unpacked(archives: Sequence[Path]) -> Iterator[Path]:
    """Yields the root folder of a containerd that has imported these archives and stopped."""
    with tempfile.TemporaryDirectory(prefix="spring-images-") as name:
        root, socket, config = (Path(name, each) for each in ("root", "socket", "config.toml"))
        config.write_text(
            f"""
            version = 2
            disabled_plugins = {[*DISABLED_PLUGINS, "io.containerd.grpc.v1.cri"]}
            root = "{root}"
            state = "{name}/state"
            grpc.address = "{socket}"
            """
        )
        command = [*LEAVING_NOTHING, tool("containerd"), f"--config={config}"]
        containerd = Process(command, Path(name, "log"))
        try:
            until(lambda: containerd.check_running() and socket.exists(), "containerd")
            _import(socket, archives)
        finally:
            containerd.kill()
        yield root


def share(root: Path, files: Files, archives: Sequence[Path]) -> None:
    """Gives each node the images that were unpacked in `root`. The nodes must not run yet."""
    for node in NODES.values():
        own = files.home(node) / "lib/containerd"
        own.parent.mkdir(parents=True, exist_ok=True)
        run("cp", "--archive", "--link", root, own)
        for database in root.glob("*/*.db"):  # containerd changes no other file in place.
            copy = own / database.relative_to(root)
            copy.unlink()
            shutil.copy(database, copy)
        _record(files, node, archives)


def reload(files: Files, archives: Sequence[Path]) -> None:
    """Imports into each running node the archives that it does not have yet."""

    def load(node: Node) -> None:
        record = files.image_list(node)
        loaded = record.read_text().split() if record.exists() else []
        record.unlink(missing_ok=True)
        _import(files.runtime_socket(node), [each for each in archives if each.name not in loaded])
        _record(files, node, archives)

    with ThreadPoolExecutor() as threads:
        list(threads.map(load, NODES.values()))


def _import(socket: Path, archives: Sequence[Path]) -> None:
    for archive in archives:
        run(tool("ctr"), f"--address={socket}", "--namespace=k8s.io", "images", "import", archive)


def _record(files: Files, node: Node, archives: Sequence[Path]) -> None:
    files.image_list(node).write_text("\n".join(archive.name for archive in archives))
