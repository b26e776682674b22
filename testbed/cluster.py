"""A blocking client for any cluster: kubectl, helm and plain requests. Threads may share one."""

import json
import os
import shutil
import subprocess
import tempfile
import threading
import weakref
from itertools import dropwhile
from pathlib import Path
from typing import Any

import requests
from kubernetes import client, config
from requests.adapters import HTTPAdapter, Retry

from spring_operator.cluster.api import path_of
from spring_operator.objects import KINDS, Key, Manifest, key_of
from testbed.processes import CONTEXT_VARIABLE, MissingToolError, tool

_LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration"


class CommandError(Exception):
    pass


class Cluster:
    def __init__(self, kubeconfig: Path | str, context: str | None = None) -> None:
        """`kubeconfig` may list several files, as KUBECONFIG does."""
        self.kubeconfig, self.context = kubeconfig, context
        self._configuration: client.Configuration | None = None
        self._lock = threading.Lock()
        self._per_thread = threading.local()
        # kubectl caches by address, and another cluster may have had this one.
        self._cache = tempfile.mkdtemp(prefix="spring-kubectl-")
        weakref.finalize(self, shutil.rmtree, self._cache, ignore_errors=True)

    def kubectl(self, *arguments: object, stdin: str | None = None) -> str:
        context = [f"--context={self.context}"] if self.context else []
        return self._run("kubectl", *context, f"--cache-dir={self._cache}", *arguments, stdin=stdin)

    def helm(self, *arguments: object) -> str:
        context = [f"--kube-context={self.context}"] if self.context else []
        return self._run("helm", *context, *arguments)

    def apply(self, *manifests: Manifest) -> None:
        """Does what `kubectl apply` does, but starts no kubectl for new objects of our kinds."""
        if rest := list(dropwhile(self._create_as_applied, manifests)):
            items = json.dumps({"apiVersion": "v1", "kind": "List", "items": rest})
            self.kubectl("apply", "-f", "-", stdin=items)

    def request(self, method: str, path: str, body: object = None) -> requests.Response:
        kind = "merge-patch+json" if method == "PATCH" else "json"
        headers = {"Content-Type": f"application/{kind}"}
        with self._lock:
            configuration = self._configuration = self._configuration or self._read_kubeconfig()
            # The token is read for each request, because that of a credential plugin expires.
            if token := configuration.get_api_key_with_prefix("BearerToken"):
                headers["Authorization"] = token
        if not hasattr(self._per_thread, "session"):
            self._per_thread.session = _session(configuration)
        session: requests.Session = self._per_thread.session
        url = configuration.host + path
        return session.request(method, url, json=body, headers=headers, timeout=60)

    def get(self, kind: str, name: str, namespace: str = "default") -> Manifest | None:
        response = self.request("GET", path_of(_key(kind, name, namespace)))
        return None if response.status_code == 404 else _checked(response)

    def all(self, kind: str, namespace: str = "") -> list[Manifest]:
        found = _checked(self.request("GET", path_of(_key(kind, "", namespace))))
        return [{"apiVersion": found["apiVersion"], "kind": kind} | item for item in found["items"]]

    def create(self, manifest: Manifest) -> Manifest:
        return _checked(self.request("POST", path_of(key_of(manifest)._replace(name="")), manifest))

    def patch(self, kind: str, name: str, namespace: str = "default", **fields: object) -> Manifest:
        path = path_of(_key(kind, name, namespace)) + ("/status" if "status" in fields else "")
        return _checked(self.request("PATCH", path, fields))

    def delete(self, kind: str, name: str, namespace: str = "default") -> None:
        _checked(self.request("DELETE", path_of(_key(kind, name, namespace))))

    def _create_as_applied(self, manifest: Manifest) -> bool:
        """Returns whether that worked. If not, kubectl updates the object or tells the error."""
        kind, metadata = manifest["kind"], manifest["metadata"]
        if kind not in KINDS or (kind != "Substrate" and "namespace" not in metadata):
            return False
        notes = metadata.get("annotations", {}) | {_LAST_APPLIED: json.dumps(manifest)}
        path = path_of(key_of(manifest)._replace(name="")) + "?fieldValidation=Strict"
        body = manifest | {"metadata": metadata | {"annotations": notes}}
        return self.request("POST", path, body).ok

    def _read_kubeconfig(self) -> client.Configuration:
        configuration = client.Configuration()
        configuration.proxy = None  # Only the kubeconfig may name a proxy, not the environment.
        config.load_kube_config(
            str(self.kubeconfig), self.context, configuration, persist_config=False
        )
        return configuration

    def _run(self, name: str, *arguments: object, stdin: str | None = None) -> str:
        files = str(self.kubeconfig)
        # The flag takes one file only, but unlike the variable it fails if the file is missing.
        flag = [] if os.pathsep in files else [f"--kubeconfig={files}"]
        done = subprocess.run(
            [tool(name), *flag, *map(str, arguments)],
            input=stdin,
            env=os.environ | {"KUBECONFIG": files},
            capture_output=True,
            text=True,
            timeout=300,
        )
        if done.returncode:
            raise CommandError(done.stderr + done.stdout)
        return done.stdout


def named_cluster() -> Cluster:
    """Returns the cluster that SPRING_TEST_CONTEXT names. The current one may be production."""
    context = os.environ.get(CONTEXT_VARIABLE)
    if not context:
        raise MissingToolError(
            f"no cluster is named in {CONTEXT_VARIABLE}, and the current context is never used. "
            "`make test-pods` starts a cluster, and `make test-pods CONTEXT=name` uses yours"
        )
    files = os.environ.get("KUBECONFIG") or str(Path.home() / ".kube/config")
    return Cluster(files if os.pathsep in files else Path(files), context)


def _session(configuration: client.Configuration) -> requests.Session:
    session = requests.Session()
    session.trust_env = False
    session.verify = configuration.verify_ssl and (configuration.ssl_ca_cert or True)
    if configuration.cert_file:
        session.cert = configuration.cert_file, configuration.key_file
    if configuration.proxy:
        session.proxies = {"all": configuration.proxy}
    throttled = Retry(10, connect=0, read=0, other=0, status_forcelist=[429], allowed_methods=None)
    adapter = HTTPAdapter(max_retries=throttled)
    if configuration.tls_server_name:
        adapter.poolmanager.connection_pool_kw["server_hostname"] = configuration.tls_server_name
    session.mount("https://", adapter)
    return session


def _key(kind: str, name: str, namespace: str) -> Key:
    return Key(kind, "" if kind in ("Substrate", "Node") else namespace, name)


def _checked(response: requests.Response) -> Any:
    if not response.ok:
        raise CommandError(response.text)
    return response.json()
