"""An admission webhook on loopback that never answers, as one behind a broken network does."""

import base64
import contextlib
import socket
import ssl
import threading
from collections.abc import Sequence

from testbed.control_plane import ControlPlane
from testbed.credentials import write_old_certificates

_CONFIGURATIONS = "/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations"
NAME = "silent.example.com"


class SilentWebhook:
    def __init__(self, plane: ControlPlane) -> None:
        self._plane, self._folder = plane, plane.folder / "webhook"
        self._folder.mkdir(exist_ok=True)
        write_old_certificates(self._folder, "localhost")
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.load_cert_chain(self._folder / "localhost.crt", self._folder / "localhost.key")
        self._server = socket.create_server(("127.0.0.1", 0))
        self.calls = self.calls_given_up = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def guard(self, namespace: str, resources: Sequence[str], timeout: int) -> None:
        """From now on, each write of these resources in the namespace fails after `timeout` s."""
        rule = {"apiGroups": ["*"], "apiVersions": ["*"], "operations": ["*"]}
        webhook = {
            "name": NAME,
            "clientConfig": {
                "url": f"https://localhost:{self._server.getsockname()[1]}",
                "caBundle": base64.b64encode((self._folder / "ca.crt").read_bytes()).decode(),
            },
            "rules": [rule | {"resources": resources, "scope": "Namespaced"}],
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": namespace}},
            "timeoutSeconds": timeout,
            "sideEffects": "None",
            "admissionReviewVersions": ["v1"],
        }
        body = {"metadata": {"name": NAME}, "webhooks": [webhook]}
        self._plane.request("POST", _CONFIGURATIONS, body).raise_for_status()

    def close(self) -> None:
        self._plane.request("DELETE", f"{_CONFIGURATIONS}/{NAME}")
        self._server.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._server.accept()
                threading.Thread(target=self._listen, args=[connection], daemon=True).start()

    def _listen(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError), self._tls.wrap_socket(connection, True) as call:
            self.calls += 1
            while call.recv(65536):
                pass
        self.calls_given_up += 1
