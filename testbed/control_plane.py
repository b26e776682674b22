"""etcd and kube-apiserver, started as controller-runtime's envtest starts them.

There is no controller manager, scheduler or kubelet: nothing is garbage collected, and no pod runs.
"""

import json
import secrets
import subprocess
from pathlib import Path
from typing import Any

import requests
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from requests.adapters import HTTPAdapter, Retry

from spring_operator.cluster.api import path_of
from spring_operator.resources.fields import Manifest
from spring_operator.resources.kinds import Key, key_of
from testbed.processes import Process, free_port, tool, until


class ControlPlane:
    def __init__(self, folder: Path) -> None:
        self.folder, self.port = folder, free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        self.certificate = folder / "apiserver.crt"
        self._token = secrets.token_hex()
        self.kubeconfig = self.write_kubeconfig("admin", self._token)
        self._http = requests.Session()
        self._http.trust_env, self._http.verify = False, str(self.certificate)
        throttled = Retry(
            10, connect=0, read=0, other=0, status_forcelist=[429], allowed_methods=None
        )
        self._http.mount("https://", HTTPAdapter(max_retries=throttled))
        self._http.headers["Authorization"] = f"Bearer {self._token}"
        self._processes: list[Process] = []

    def __enter__(self) -> "ControlPlane":
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for process in reversed(self._processes):
            process.kill()

    def restart_api_server(self) -> None:
        self._processes[1].kill()
        self._processes[1].start()
        self._wait_until_ready()

    def write_kubeconfig(self, name: str, token: str, url: str | None = None) -> Path:
        cluster = {"server": url or self.url, "certificate-authority": str(self.certificate)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "testbed",
            "clusters": [{"name": "testbed", "cluster": cluster}],
            "users": [{"name": name, "user": {"token": token}}],
            "contexts": [{"name": "testbed", "context": {"cluster": "testbed", "user": name}}],
        }
        path = self.folder / f"{name}.kubeconfig"
        path.write_text(json.dumps(config))
        return path

    def kubectl(self, *arguments: object, stdin: str | None = None) -> str:
        return self._run("kubectl", f"--cache-dir={self.folder}/cache", *arguments, stdin=stdin)

    def helm(self, *arguments: object) -> str:
        return self._run("helm", *arguments)

    def apply(self, *manifests: Manifest) -> str:
        items = json.dumps({"apiVersion": "v1", "kind": "List", "items": manifests})
        return self.kubectl("apply", "-f", "-", stdin=items)

    def request(self, method: str, path: str, body: object = None) -> requests.Response:
        kind = "merge-patch+json" if method == "PATCH" else "json"
        headers = {"Content-Type": f"application/{kind}"}
        return self._http.request(method, self.url + path, json=body, headers=headers, timeout=60)

    def get(self, kind: str, name: str, namespace: str = "default") -> Manifest | None:
        response = self.request("GET", path_of(_key(kind, name, namespace)))
        return None if response.status_code == 404 else _checked(response)

    def all(self, kind: str) -> list[Manifest]:
        found = _checked(self.request("GET", path_of(Key(kind, "", ""))))
        return [{"apiVersion": found["apiVersion"], "kind": kind} | item for item in found["items"]]

    def create(self, manifest: Manifest) -> Manifest:
        return _checked(self.request("POST", path_of(key_of(manifest)._replace(name="")), manifest))

    def patch(self, kind: str, name: str, namespace: str = "default", **fields: object) -> Manifest:
        path = path_of(_key(kind, name, namespace)) + ("/status" if "status" in fields else "")
        return _checked(self.request("PATCH", path, fields))

    def delete(self, kind: str, name: str, namespace: str = "default") -> None:
        _checked(self.request("DELETE", path_of(_key(kind, name, namespace))))

    def _run(self, name: str, *arguments: object, stdin: str | None = None) -> str:
        command = [tool(name), f"--kubeconfig={self.kubeconfig}", *map(str, arguments)]
        done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=300)
        if done.returncode:
            raise CommandError(done.stderr + done.stdout)
        return done.stdout

    def _start(self) -> None:
        folder, etcd = self.folder, f"http://127.0.0.1:{free_port()}"
        key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
        pem = serialization.Encoding.PEM, serialization.PrivateFormat.TraditionalOpenSSL
        (folder / "accounts.key").write_bytes(key.private_bytes(*pem, serialization.NoEncryption()))
        (folder / "tokens.csv").write_text(f"{self._token},admin,admin,system:masters\n")
        commands = {
            "etcd": [
                f"--data-dir={folder}/etcd",
                f"--listen-client-urls={etcd}",
                f"--advertise-client-urls={etcd}",
                f"--listen-peer-urls=http://127.0.0.1:{free_port()}",
                "--unsafe-no-fsync",
            ],
            "kube-apiserver": [
                f"--etcd-servers={etcd}",
                f"--cert-dir={folder}",
                "--bind-address=127.0.0.1",
                "--advertise-address=127.0.0.1",
                "--endpoint-reconciler-type=none",
                f"--secure-port={self.port}",
                "--authorization-mode=RBAC",
                f"--token-auth-file={folder}/tokens.csv",
                "--disable-admission-plugins=ServiceAccount",
                "--enable-admission-plugins=OwnerReferencesPermissionEnforcement",
                f"--service-account-issuer={self.url}",
                f"--service-account-key-file={folder}/accounts.key",
                f"--service-account-signing-key-file={folder}/accounts.key",
                "--service-cluster-ip-range=10.0.0.0/20",
            ],
        }
        for name, flags in commands.items():
            self._processes.append(Process([tool(name), *flags], folder / f"{name}.log"))
        self._wait_until_ready()

    def _wait_until_ready(self) -> None:
        def is_ready() -> bool:
            running = all(process.check_running() for process in self._processes)
            paths = "/readyz", "/api/v1/namespaces/default"
            return running and all(self.request("GET", path).ok for path in paths)

        until(is_ready, "the API server", 180)


class CommandError(Exception):
    pass


def _key(kind: str, name: str, namespace: str) -> Key:
    return Key(kind, "" if kind in ("Substrate", "Node") else namespace, name)


def _checked(response: requests.Response) -> Any:
    if not response.ok:
        raise CommandError(response.text)
    return response.json()
