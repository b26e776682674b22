"""A steered service of one function, whose program a test can slow down, break and freeze."""

from testbed.processes import until
from testbed.traffic import Stream
from tests.builders import condition
from tests.pods.team import chain, forwarder, version

# The path says how many seconds to take. It ends at once on SIGTERM, which is the worst case.
_PROGRAM = """
import os, signal, socket, time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

class Handler(BaseHTTPRequestHandler):
    protocol_version, status, disable_nagle_algorithm = "HTTP/1.1", 200, True

    def do_GET(self):
        time.sleep(float(self.path[1:] or 0))
        self.send_response_only(Handler.status)
        self.send_header("Content-Length", len(name := socket.gethostname().encode()))
        self.end_headers()
        self.wfile.write(name)

signal.signal(signal.SIGUSR1, lambda *_: setattr(Handler, "status", 500))
open("/tmp/pid", "w").write(str(os.getpid()))
ThreadingHTTPServer.request_queue_size = 1024
ThreadingHTTPServer(("", 8080), Handler).serve_forever()
"""
_UNDER_A_SHELL = ["sh", "-c", 'trap exit TERM; python3 -c "$0" & wait', _PROGRAM]


def service(*, steering=None, spec=None, **fields):
    program = version(forwarder(command=_UNDER_A_SHELL), **fields)
    return chain(server=program, spec={"steering": steering or {}} | (spec or {}))


def send_signal(team, pod, name):
    command = "sh", "-c", f"kill -{name} $(cat /tmp/pid)"
    team.kubectl("exec", pod["metadata"]["name"], "-c", "main", "--", *command)


def start(team, *manifests, passing, by_ip=False, **stream):
    """Applies a service with one source, and returns once requests pass these instances."""
    team.apply(*manifests)
    until(lambda: condition(team.get("Overlay"), "Deployed").get("status") == "True", "the pods")
    (source,) = team.cluster.all("SourceInstance", team.namespace)
    entry = source["status"]["entry"]
    address = entry["address"].removesuffix(":80")
    address = team.get("Service", entry["service"])["spec"]["clusterIP"] if by_ip else address
    team.stream = Stream(team.cluster, team.namespace, address=address, **stream)
    if passing:
        team.stream.passes(*passing)


def pods_of(team, component, node=None):
    """Finds pods by their labels, as a user would. Those that are stopping count too."""
    selector = f"spring-operator.dev/component={component}"
    selector += f",spring-operator.dev/node={node}" if node else ""
    path = f"/api/v1/namespaces/{team.namespace}/pods?labelSelector={selector}"
    return team.cluster.request("GET", path).json()["items"]
