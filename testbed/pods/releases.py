"""The earlier releases, from which an upgrade must work. They come from the git history."""

import shutil
import subprocess
from pathlib import Path

from testbed.processes import ROOT, MissingToolError, run

RELEASES = FIRST, SECOND = "65dad32", "5c58461"
IMAGE_TAG = "testbed"


def image_repository(commit: str) -> str:
    return f"spring-release-{commit}"


def is_in_history(commit: str) -> bool:
    command = "git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"
    has_git = shutil.which("git") is not None
    return has_git and subprocess.run(command, capture_output=True).returncode == 0


def extract(commit: str, folder: Path, *paths: str) -> None:
    """Writes these paths into the folder as the release had them."""
    if not is_in_history(commit):
        raise MissingToolError(f"the release {commit} is missing; use a clone with all its history")
    archive = folder / "release.tar"
    run("git", "-C", ROOT, "archive", f"--output={archive}", commit, *paths)
    run("tar", "--extract", f"--file={archive}", f"--directory={folder}")
    archive.unlink()
