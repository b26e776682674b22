"""The package as a user gets it, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from testbed.processes import ROOT
from tests.builders import placement


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(folder, requirement):
    """Installs into a new environment that borrows only the dependencies from this one."""
    venv.create(folder)
    packages = sysconfig.get_path("purelib", "venv", {"base": folder})
    Path(packages, "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "bin/python"
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        requirement,
    )
    assert run(python, "-c", "import spring_solver; print(spring_solver.__file__)").startswith(
        packages
    )
    return folder / "bin"


def test_plan_works_when_installed_from_a_git_url(tmp_path):
    repository = tmp_path / "repository"
    for name in ("solver", "operator"):
        shutil.copytree(
            ROOT / name, repository / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, repository)
    git = "git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for step in ("init", "add .", "commit -m all"):
        run(*git, *step.split())
    programs = install(tmp_path / "env", f"git+{repository.as_uri()}")
    assert "100%" in run(
        programs / "springctl", "plan", "-f", ROOT / "examples/minimal", cwd=tmp_path
    )


def test_the_tutorial_from_a_wheel(plane, start, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    programs = install(tmp_path / "env", *tmp_path.glob("*.whl"))
    script = "\n".join(
        re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    )
    path = os.pathsep.join([str(programs), str(ROOT / "bin"), os.environ["PATH"]])
    start()
    shown = run(
        "bash",
        "-euc",
        script,
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "KUBECONFIG": str(plane.kubeconfig)},
    )
    assert "- removed dpi (accelerated) on de1-de" in shown
    assert "200 Mbit/s from de1-de unserved" in shown
    placed = placement(plane.get("Overlay", "inspect"))
    assert sorted(placed.values()) == ["accelerated", "vm"]
    assert "dpi@de1-de" not in placed
    assert "<svg" in (tmp_path / "demo.html").read_text()
