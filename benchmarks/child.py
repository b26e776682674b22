"""Runs Python in a process of its own, and measures its peak memory."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[1:]).returncode
print("", status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


@dataclass(frozen=True)
class Exit:
    status: int  # the negative of a signal, if one ended it
    output: bytes
    errors: str
    mebibytes: float


def run_python(*arguments: str, given: bytes) -> Exit:
    done = subprocess.run(
        [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, *arguments],
        input=given,
        capture_output=True,
        check=True,
        cwd=Path(__file__).parents[1],  # where `benchmarks` can be imported
    )
    errors, status, peak = done.stderr.decode(errors="replace").rsplit(" ", 2)
    mebibytes = int(peak) / (2**20 if sys.platform == "darwin" else 2**10)
    return Exit(int(status), done.stdout, errors, mebibytes)
