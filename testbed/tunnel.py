"""An HTTP proxy on loopback that leads every CONNECT to one local port, or refuses it."""

import contextlib
import select
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Tunnel(ThreadingHTTPServer):
    def __init__(self, target_port: int | None = None) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target_port, self.address = target_port, f"127.0.0.1:{self.server_port}"
        self.authorizations: list[str | None] = []  # one for each CONNECT
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Tunnel

    def do_CONNECT(self) -> None:
        self.server.authorizations.append(self.headers["Proxy-Authorization"])
        self.send_response_only(200 if self.server.target_port else 407)
        self.end_headers()
        if not self.server.target_port:
            return
        with (
            socket.create_connection(("127.0.0.1", self.server.target_port)) as target,
            contextlib.suppress(ConnectionError),
        ):
            other = {target: self.connection, self.connection: target}
            while data := (ready := select.select(other, [], [])[0][0]).recv(2**16):
                other[ready].sendall(data)
