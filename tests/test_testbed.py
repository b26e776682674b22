"""The testbed says what a machine lacks, and touches no cluster that it was not given by name."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from kubernetes.config import ConfigException

from testbed.cluster import named_cluster
from testbed.pods import cgroups, preflight
from testbed.processes import CONTEXT_VARIABLE, ROOT, MissingToolError, free_port, run

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, Linux is what it lacks")


@pytest.fixture(autouse=True)
def no_named_cluster(monkeypatch):
    monkeypatch.delenv(CONTEXT_VARIABLE, raising=False)


@pytest.fixture
def requests_seen(tmp_path, monkeypatch):
    """Records the requests to two contexts, `production` (the current one) and `trial`."""
    seen = []

    class Recorder(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b'{"apiVersion": "v1", "items": []}')

    with ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as server:
        files = []
        for name in "production", "trial":
            url = f"http://127.0.0.1:{server.server_port}/{name}"
            config = {
                "current-context": "production",
                "clusters": [{"name": name, "cluster": {"server": url}}],
                "contexts": [{"name": name, "context": {"cluster": name}}],
            }
            files.append(tmp_path / name)
            files[-1].write_text(json.dumps(config))
        monkeypatch.setenv("KUBECONFIG", os.pathsep.join(map(str, files)))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield seen
        server.shutdown()


def preflight_message():
    with pytest.raises(MissingToolError) as refusal:
        preflight.check()
    return str(refusal.value)


def run_with_pods(*command, **variables):
    """Runs testbed.pods with an empty PATH, so that no cluster can start."""
    return subprocess.run(
        [sys.executable, "-m", "testbed.pods", *command],
        cwd=ROOT,
        env=os.environ | {"PATH": ""} | variables,
        capture_output=True,
        text=True,
    )


@linux_only
def test_the_preflight_names_all_that_is_missing_at_once(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(cgroups, "MOUNTS", tmp_path)
    monkeypatch.setattr(preflight, "ROOT", tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    message = preflight_message()
    for expected in "- root", "cgroup v1", "buildah", "nftables", "kubelet", "CONTEXT=name":
        assert expected in message


@linux_only
def test_the_preflight_does_not_name_what_is_there(monkeypatch, tmp_path):
    (tmp_path / "buildah").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    message = preflight_message()
    assert "debootstrap" in message
    assert "buildah" not in message


def test_the_command_does_not_run_without_a_cluster(requests_seen):
    done = run_with_pods(sys.executable, "-c", "print('ran')")
    assert (done.returncode, done.stdout, requests_seen) == (1, "", [])
    assert "cannot start here" in done.stderr
    assert "Traceback" not in done.stderr


def test_with_a_named_cluster_the_command_just_runs():
    script = "import os; print(os.environ['PATH']); raise SystemExit(7)"
    done = run_with_pods(sys.executable, "-c", script, **{CONTEXT_VARIABLE: "trial"})
    assert done.returncode == 7
    assert done.stdout.startswith(str(ROOT / "bin"))


@pytest.mark.parametrize("value", [None, ""])
def test_the_current_context_is_never_used(requests_seen, monkeypatch, value):
    if value is not None:
        monkeypatch.setenv(CONTEXT_VARIABLE, value)
    with pytest.raises(MissingToolError, match=CONTEXT_VARIABLE):
        named_cluster()
    assert not requests_seen


def test_a_misspelt_context_does_not_fall_back(requests_seen, monkeypatch):
    monkeypatch.setenv(CONTEXT_VARIABLE, "trail")
    with pytest.raises(ConfigException, match="trail"):
        named_cluster().all("Node")
    assert not requests_seen


def test_requests_from_several_threads_go_to_the_named_context(requests_seen, monkeypatch):
    monkeypatch.setenv(CONTEXT_VARIABLE, "trial")
    cluster = named_cluster()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(cluster.all, ["Service"] * 8, ["shop"] * 8)) == [[]] * 8
    assert requests_seen == ["/trial/api/v1/namespaces/shop/services"] * 8


def test_two_processes_never_get_the_same_port(monkeypatch):
    monkeypatch.chdir(ROOT)
    ours = {free_port() for _ in range(150)}
    script = "from testbed.processes import free_port\nfor _ in range(150): print(free_port())"
    theirs = set(map(int, run(sys.executable, "-c", script).split()))
    assert len(ours | theirs) == 300
