"""What the Dockerfiles would otherwise fetch: a Debian system with Python, and wheels."""

import hashlib
import platform
import shutil
import sys
import tomllib
from pathlib import Path

from testbed.pods.daemons import LEAVING_NOTHING
from testbed.processes import ROOT, run

_UNUSED = "usr/share/doc", "usr/share/locale", "usr/share/man", "var/cache/apt", "var/lib/apt"


def debian_system(cache: Path) -> Path:
    """Returns the root folder of a minimal Debian, of this machine's release and mirror."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    folder = cache / f"debian-{release}"
    if not folder.exists():
        print(f"Installing Debian {release} as a base image; this takes minutes, once.", flush=True)
        partial = _emptied(cache / "partial")
        debootstrap = *LEAVING_NOTHING, "debootstrap", "--variant=minbase"
        run(*debootstrap, "--include=python3,python3-venv", release, partial, _mirror(release))
        for path in _UNUSED:
            _emptied(partial / path)
        partial.rename(folder)
    return folder


def wheels(cache: Path, system: Path) -> Path:
    """Returns a folder with the wheels that build and run the project on the Python of `system`."""
    file = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [*file["build-system"]["requires"], *file["project"]["dependencies"]]
    python = (system / "usr/bin/python3").readlink().name.removeprefix("python")
    constraints = ROOT / "constraints.txt"
    key = hashlib.sha256(repr((wanted, python, constraints.read_text())).encode()).hexdigest()
    folder = cache / f"wheels-{key[:16]}"
    if not folder.exists():
        print("Downloading wheels...", flush=True)
        partial = _emptied(cache / "partial")
        options = f"--python-version={python}", "--only-binary=:all:", f"--constraint={constraints}"
        run(sys.executable, "-m", "pip", "download", f"--dest={partial}", *options, *wanted)
        for outdated in cache.glob("wheels-*"):
            shutil.rmtree(outdated)
        partial.rename(folder)
    return folder


def _mirror(release: str) -> str:
    sources = run("apt-get", "indextargets", "--no-release-info", "--format=$(RELEASE) $(REPO_URI)")
    for line in sources.splitlines():
        name, _, address = line.partition(" ")
        if name == release and address.startswith("http"):
            return address
    return ""  # debootstrap then uses its own default.


def _emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder
