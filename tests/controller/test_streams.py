"""Lists and watches against a server on loopback that does what a real one seldom will."""

import asyncio
import contextlib
import json
import socket
import threading

import pytest
from aiohttp import web

from spring_operator.cluster import api as api_module
from spring_operator.cluster import stream, transport
from spring_operator.cluster.access.kubeconfig import Cluster, Context, User
from spring_operator.cluster.api import ApiError, Selectors, connect
from spring_operator.cluster.resolver import Resolver
from spring_operator.cluster.store import Store
from spring_operator.cluster.watches import Watches
from testbed.processes import free_port

TOKEN = "a-very-s3cret-token"


def node(name, version, **fields):
    metadata = {"name": name, "uid": name, "resourceVersion": str(version)}
    return {"apiVersion": "v1", "kind": "Node", "metadata": metadata, **fields}


def event(kind, subject):
    return json.dumps({"type": kind, "object": subject}).encode() + b"\n"


def versions(store):
    return {key.name: int(n["metadata"]["resourceVersion"]) for key, n in store.all("Node").items()}


@contextlib.asynccontextmanager
async def serving(handle):
    runner, port = web.ServerRunner(web.Server(handle), shutdown_timeout=0.01), free_port()
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    context = Context("", Cluster(server=f"http://127.0.0.1:{port}"), User(token=TOKEN), "default")
    try:
        async with connect(context) as api, asyncio.timeout(20):
            yield api
    finally:
        await runner.cleanup()


class Server:
    """Each watch is put into `watches`, with its version and a queue of what it is to send."""

    def __init__(self, version, *nodes):
        self.version, self.nodes, self.lists, self.watches = version, nodes, 0, asyncio.Queue()

    async def handle(self, request):
        if "watch" not in request.query:
            self.lists += 1
            metadata = {"resourceVersion": str(self.version)}
            return web.json_response({"metadata": metadata, "items": self.nodes})
        response, sending = web.StreamResponse(), asyncio.Queue()
        await response.prepare(request)
        self.watches.put_nowait((int(request.query["resourceVersion"]), sending))
        while data := await sending.get():
            await response.write(data)
        return response

    async def answer(self, *chunks):
        """Returns the version that the next watch asks for. A last chunk of None ends it."""
        version, sending = await self.watches.get()
        for chunk in chunks:
            sending.put_nowait(chunk)
        return version

    @contextlib.asynccontextmanager
    async def followed(self, store):
        async with serving(self.handle) as self.api:
            watches, self.changes = Watches(self.api, store, {"Node": Selectors()}, 3600), []
            watches.on_change = lambda: self.changes.append(str(watches.failure))
            running = asyncio.create_task(watches.run())
            yield watches
            running.cancel()


@pytest.fixture(autouse=True)
def prompt_retries(monkeypatch):
    monkeypatch.setattr(stream, "_SHORTEST_ROUND", 0.001)


def test_a_watch_goes_on_from_its_last_bookmark_and_lists_after_a_410():
    async def scenario():
        server, store = Server(10, node("a", 5)), Store()
        async with server.followed(store):
            added, bookmark = event("ADDED", node("b", 11)), event("BOOKMARK", node("", 20))
            assert await server.answer(added[:9], added[9:] + bookmark, None) == 10
            lists, server.version, server.nodes = server.lists, 30, [node("b", 11)]
            assert await server.answer(event("ERROR", {"code": 410})) == 20
            assert (server.lists, versions(store)) == (lists, {"a": 5, "b": 11})
            assert await server.answer() == 30
            assert versions(store) == {"b": 11}

    asyncio.run(scenario())


@pytest.mark.parametrize("catches_up", [True, False])
def test_a_full_list_is_made_only_if_the_watch_does_not_catch_up(monkeypatch, catches_up):
    async def scenario():
        server, store = Server(10, node("a", 5)), Store()
        async with serving(server.handle) as api:
            watches = Watches(api, store, {"Node": Selectors()}, 3600)
            await watches.sync()
            assert server.lists == 1
            server.version, server.nodes = 20, [node("a", 15)]

            async def meanwhile(_):
                store.put(node("a", 15 if catches_up else 5))

            with monkeypatch.context() as patched:
                patched.setattr(asyncio, "sleep", meanwhile)
                assert await watches.sync(lag=1) != catches_up
            assert (server.lists, versions(store)) == (2 if catches_up else 3, {"a": 15})

    asyncio.run(scenario())


def test_a_watch_that_never_ends_is_replaced(monkeypatch):
    monkeypatch.setattr(stream, "_WATCH_SECONDS", 0.1)
    monkeypatch.setattr(api_module, "_WATCH_GRACE", 0.4)

    async def scenario():
        server = Server(10)
        async with server.followed(Store()):
            await server.answer(event("ADDED", node("a", 11)))
            assert await server.answer() == 11

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("sent", "words"),
    [
        (b"x" * 3000, "an object from /api/v1/nodes is larger"),
        (b"".join(event("ADDED", node(f"n{n}", n)) for n in range(11, 30)), "the sum of"),
        (event("ADDED", {"metadata": {"resourceVersion": TOKEN}}), "a Node cannot be read"),
    ],
    ids=["line", "cache", "nonsense"],
)
def test_a_watch_that_sends_too_much_or_nonsense_fails(monkeypatch, sent, words):
    monkeypatch.setattr(transport, "_LONGEST_LINE", 2000)

    async def scenario():
        server, store = Server(10), Store(capacity=1000)
        async with server.followed(store):
            while not any(words in change for change in server.changes):
                server.version += 100
                await server.answer(sent.replace(b'Version": "', b'Version": "%d' % server.version))
            assert store.size < 1300
            assert TOKEN not in str(server.changes)

    asyncio.run(scenario())


def test_a_list_that_the_store_has_no_room_for_is_not_kept():
    async def scenario():
        server, store = Server(10, node("a", 5, spec={"x": "x" * 2000})), Store(capacity=1000)
        async with serving(server.handle) as api:
            with pytest.raises(transport.TooLargeError):
                await Watches(api, store, {"Node": Selectors()}, 3600).sync()
        assert store.size == 0

    asyncio.run(scenario())


@pytest.mark.parametrize("version", [8, 12, 90], ids=["before the list", "after it", "far ahead"])
def test_a_restored_etcd_overrules_the_store(version):
    async def scenario():
        server, store = Server(10, node("changed", 5), node("deleted", 6)), Store(capacity=1e6)
        async with serving(server.handle) as api:
            watches = Watches(api, store, {"Node": Selectors()}, 3600)
            await watches.sync()
            size = store.size
            store.put(node("changed", 20))
            store.put(node("created", 21))
            store.remove(node("deleted", 22))
            server.version = version
            assert await watches.sync()
            assert (versions(store), store.size) == ({"changed": 5, "deleted": 6}, size)
            store.put(node("created", version + 1))
            assert "created" in versions(store)

    asyncio.run(scenario())


def test_a_list_undoes_no_write_that_overtook_it():
    store = Store()
    store.put(node("written", 12))
    store.put(node("deleted", 5))
    store.remove(node("deleted", 5))
    store.replace("Node", [node("written", 9), node("deleted", 5)], 10)
    assert versions(store) == {"written": 12}


@pytest.mark.parametrize("form", ["status", "page", "not HTTP", "redirect"])
def test_no_error_repeats_the_token(form):
    paths = []

    async def echo(request):
        paths.append(request.path)
        header = request.headers["Authorization"]
        if form == "not HTTP":
            request.transport.write(f"{header}\r\n\r\n".encode())
        if form == "status":
            return web.json_response({"message": f"refused {header}"}, status=403)
        status = 302 if form == "redirect" else 502
        return web.Response(text="." * 180 + header, status=status, headers={"Location": "/next"})

    async def scenario():
        async with serving(echo) as api:
            with pytest.raises(ApiError) as caught:
                await api.read("/version")
        return str(caught.value)

    assert TOKEN[:10] not in asyncio.run(scenario())
    assert paths == ["/version"]


def test_a_plugin_that_hangs_is_no_sign_of_a_dead_server():
    async def scenario():
        async with serving(Server(1).handle) as api:
            api.logins.current = asyncio.Event().wait
            with pytest.raises(transport.LoginError):
                await api.read("/version", limit=0.01)

    asyncio.run(scenario())


def test_hung_lookups_delay_no_other_and_take_one_thread_each(monkeypatch):
    released, asked = threading.Event(), []

    def look_up(host, port, *_):
        asked.append(host)
        if host != "quick":
            released.wait()
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("127.0.0.1", port))]

    async def scenario():
        hung = [asyncio.create_task(Resolver().resolve(f"hung-{n % 40}")) for n in range(80)]
        async with asyncio.timeout(20):
            await asyncio.to_thread(int)
            (found,) = await Resolver().resolve("quick", 443)
        released.set()
        await asyncio.gather(*hung)
        return found["host"], found["port"], len(asked)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    try:
        assert asyncio.run(scenario()) == ("127.0.0.1", 443, 41)
    finally:
        released.set()
