"""Finding tools, starting processes, and waiting on conditions."""

import atexit
import os
import shlex
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).parent.parent
CONTEXT_VARIABLE = "SPRING_TEST_CONTEXT"  # It names the context of a cluster that runs pods.
T = TypeVar("T")

_PORT_BLOCKS = range(20_000, 32_000, 100)  # Outgoing connections get higher ports than these.
_spare_ports: list[int] = []


class MissingToolError(Exception):
    pass


def tool(name: str) -> str:
    path = ROOT / "bin" / name
    if not path.exists():
        raise MissingToolError(f"{name} is not in bin/; run `make tools` and read its warning")
    return str(path)


def run(*command: object, stdin: str | None = None) -> str:
    """Returns what the command prints. If it fails, the error quotes its output."""
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin or "", capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(
            f"{shlex.join(words)} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
        )
    return done.stdout


def free_port() -> int:
    """Returns a port that no other caller gets, in this process or in another."""
    while True:
        if not _spare_ports:
            _spare_ports.extend(_claim_ports())
        port = _spare_ports.pop()
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)):
                return port


def _claim_ports() -> range:
    """A process owns a block of ports by staying bound to the first of them."""
    for first in _PORT_BLOCKS:
        claim = socket.socket()
        try:
            claim.bind(("127.0.0.1", first))
        except OSError:
            claim.close()
        else:
            atexit.register(claim.close)
            return range(first + 1, first + _PORT_BLOCKS.step)
    raise RuntimeError("no free port")


def until(condition: Callable[[], T | None], what: str = "", timeout: float = 90) -> T:
    """Returns the condition's first true value. A connection error counts as not yet."""
    deadline, last = time.monotonic() + timeout, None
    while time.monotonic() < deadline:
        spent = time.thread_time()
        try:
            if value := condition():
                return value
        except OSError as error:
            last = error
        # A costly condition is checked less often, so that it does not slow what it waits for.
        time.sleep(min(max(0.03, 10 * (time.thread_time() - spent)), 0.15))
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
