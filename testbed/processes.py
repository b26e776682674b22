"""Finding tools, starting processes, and waiting on conditions."""

import os
import shlex
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).parent.parent
CONTEXT_VARIABLE = "SPRING_TEST_CONTEXT"  # names the kubeconfig context of a cluster with nodes
T = TypeVar("T")

_handed_out: set[int] = set()


class MissingToolError(Exception):
    pass


def tool(name: str) -> str:
    path = ROOT / "bin" / name
    if not path.exists():
        raise MissingToolError(f"{name} is not in bin/; run `make tools` and read its warning")
    return str(path)


def run(*command: object, stdin: str | None = None) -> str:
    """What the command prints. If it fails, that is in the error."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin or "", capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(
            f"{shlex.join(words)} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
        )
    return done.stdout


def free_port() -> int:
    """From below the range of outgoing connections, and apart for each test worker."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw9").removeprefix("gw")) % 10
    for port in range(20_000 + 1000 * worker, 21_000 + 1000 * worker):
        with socket.socket() as probe:
            if port not in _handed_out and probe.connect_ex(("127.0.0.1", port)):
                _handed_out.add(port)
                return port
    raise RuntimeError("no free port")


def until(condition: Callable[[], T | None], what: str = "", timeout: float = 90) -> T:
    """The condition's first true value. A connection error counts as not yet."""
    deadline, last = time.monotonic() + timeout, None
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except OSError as error:
            last = error
        time.sleep(0.03)
    raise TimeoutError(f"gave up waiting for {what or condition}") from last


class Process:
    def __init__(
        self, command: Sequence[str], log: Path, env: Mapping[str, str] | None = None
    ) -> None:
        self.command, self.log, self._env = command, log, {**os.environ, **(env or {})}
        self.start()

    def start(self) -> None:
        with self.log.open("a") as log:
            self.popen = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._env
            )

    def kill(self) -> None:
        self.popen.kill()
        self.popen.wait()

    def stop(self) -> int:
        self.popen.terminate()
        try:
            return self.popen.wait(20)
        except subprocess.TimeoutExpired:
            self.kill()
            raise

    def check_running(self) -> bool:
        if self.popen.poll() is not None:
            raise RuntimeError(f"{self.command[0]} has exited:\n{self.log.read_text()[-3000:]}")
        return True
