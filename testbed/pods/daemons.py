"""The work of a process namespace's first process: starting servers, and collecting orphans."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from testbed.processes import Process, tool, until

# A command that follows these words takes its mounts and child processes with it when it ends, even
# if it is killed. It also ends when its caller does.
LEAVING_NOTHING = "setpriv", "--pdeathsig=KILL", "unshare", "--pid", "--kill-child", "--mount-proc"


class Daemons:
    def __init__(self, logs: Path) -> None:
        self._logs = logs
        self._running: dict[int, Process] = {}

    def start(self, program: str, *arguments: str) -> None:
        self.start_command(program, [tool(program), *arguments])

    def start_command(self, name: str, command: list[str]) -> None:
        process = Process(command, self._logs / f"{name}.log")
        self._running[process.popen.pid] = process

    def wait_for(self, condition: Callable[[], object], what: str) -> None:
        """Gives up at once if a server has exited."""
        processes = self._running.values()
        until(lambda: all(p.check_running() for p in processes) and condition(), what, 300)

    def supervise(self) -> NoReturn:
        """Exits when any server does: a cluster that lacks a part only fails in confusing ways."""
        while True:
            pid, status = os.wait()
            if process := self._running.get(pid):
                code = os.waitstatus_to_exitcode(status)
                last_words = process.log.read_text()[-1500:]
                sys.exit(f"{process.log.stem} has exited with status {code}:\n{last_words}")
