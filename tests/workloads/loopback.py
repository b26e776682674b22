"""Runs what `plan --workloads` prints with the real Envoy. Each pod gets a loopback address."""

import contextlib
import itertools
import json
import os
import select
import socket
import socketserver
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler

import grpc

from testbed.processes import Process, tool, until

PORT = 8080
_addresses = (f"127.{os.getpid() % 200 + 20}.{n // 250}.{n % 250 + 1}" for n in itertools.count())


class Pod:
    def __init__(self, deployment, folder):
        self.name, self.ip, self.folder = deployment["metadata"]["name"], next(_addresses), folder
        notes = deployment["metadata"]["annotations"]
        self.site = "@".join(notes[f"spring-operator.dev/{n}"] for n in ("component", "node"))
        spec = deployment["spec"]["template"]["spec"]
        self.proxy = [*spec.get("initContainers", ()), *spec["containers"]][0]
        self.env = {each["name"]: each["value"] for each in spec["containers"][0]["env"]}
        self._stack, self._versions = contextlib.ExitStack(), itertools.count()

    def mount(self, files, hosts):
        """As the kubelet does: a new folder, to which one link is moved."""
        own = {"127.0.0.1": self.ip, "0.0.0.0": self.ip, "@spring-admin": f"@admin-{self.ip}"}
        (version := self.folder / f"..{next(self._versions)}").mkdir(parents=True)
        for name, text in files.items():
            for old, new in (own | hosts).items():
                text = text.replace(json.dumps(old), json.dumps(new))
            (version / name).write_text(text.replace("/etc/spring", str(self.folder)))
        (self.folder / "..new").symlink_to(version.name)
        (self.folder / "..new").rename(self.folder / "..data")
        for name in (name for name in files if not (self.folder / name).is_symlink()):
            (self.folder / name).symlink_to(f"..data/{name}")

    def start(self, protocol):
        if port := self.env.get("SPRING_NEXT_PORT"):
            self._serve(_UdpRelay if protocol == "UDP" else _Relay, onward=(self.ip, int(port)))
        elif not self.name.endswith("-entry"):
            self._serve(_SERVERS[protocol], answer=self.site.encode())
        arguments = [each.replace("/etc/spring", str(self.folder)) for each in self.proxy["args"]]
        self.envoy = Process([tool("envoy"), *arguments], self.folder.with_suffix(".log"))
        self._stack.callback(self.envoy.kill)

    def wait_until_started(self):
        probed = self.ip, self.proxy["startupProbe"]["tcpSocket"]["port"]
        until(lambda: self.envoy.check_running() and not socket.create_connection(probed).close())

    def stop(self):
        self._stack.close()

    def _serve(self, handler, **fields):
        if handler is None:
            method = grpc.unary_unary_rpc_method_handler(lambda *_: fields["answer"])
            handlers = [grpc.method_handlers_generic_handler("test", {"Where": method})]
            server = grpc.server(ThreadPoolExecutor(2), handlers)
            server.add_insecure_port(f"{self.ip}:{PORT}")
            server.start()
            self._stack.callback(server.stop, None)
            return
        server = (_UdpServer if handler in (_Udp, _UdpRelay) else _Server)((self.ip, PORT), handler)
        vars(server).update(fields)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        self._stack.callback(server.server_close)
        self._stack.callback(server.shutdown)


class Pods:
    def __init__(self, items, folder, protocol):
        deployments = [item for item in items if item["kind"] == "Deployment"]
        self._pods = [Pod(each, folder / each["metadata"]["name"]) for each in deployments]
        self.at = {pod.site: pod for pod in self._pods}
        self.entry = min(
            (p for p in self._pods if p.site.startswith("users")), key=lambda p: p.site
        )
        self.address = self.entry.ip, self.entry.proxy["ports"][0]["containerPort"]
        self._protocol = protocol
        self.mount(items)

    def start(self):
        for pod in reversed(self._pods):  # downstream first, as in a rollout
            pod.start(self._protocol)
            pod.wait_until_started()

    def mount(self, items):
        files = {i["metadata"]["name"]: i["data"] for i in items if i["kind"] == "ConfigMap"}
        hosts = {f"{pod.name}.default.svc": pod.ip for pod in self._pods}
        for pod in (pod for pod in self._pods if pod.name in files):
            pod.mount(files[pod.name], hosts)

    def stop(self):
        for pod in self._pods:
            pod.stop()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = allow_reuse_address = True


class _UdpServer(socketserver.ThreadingUDPServer):
    daemon_threads = True


class _Relay(socketserver.BaseRequestHandler):
    """A function that knows nothing but its local port."""

    def handle(self):
        with contextlib.suppress(OSError), socket.create_connection(self.server.onward) as onward:
            other = {onward: self.request, self.request: onward}
            for each in other:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (ready := select.select(other, [], [])[0][0]).recv(2**16):
                other[ready].sendall(data)


class _UdpRelay(socketserver.BaseRequestHandler):
    def handle(self):
        with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as onward:
            onward.settimeout(5)
            onward.sendto(self.request[0], self.server.onward)
            self.request[1].sendto(onward.recv(100), self.client_address)


class _Http(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response_only(200)
        self.send_header("Content-Length", len(self.server.answer))
        self.end_headers()
        self.wfile.write(self.server.answer)


class _Tcp(socketserver.BaseRequestHandler):
    def handle(self):
        self.request.recv(100)
        self.request.sendall(self.server.answer)


class _Udp(socketserver.BaseRequestHandler):
    def handle(self):
        self.request[1].sendto(self.server.answer, self.client_address)


_SERVERS = {"HTTP": _Http, "TCP": _Tcp, "UDP": _Udp, "GRPC": None}
