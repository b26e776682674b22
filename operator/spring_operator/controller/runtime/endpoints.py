"""/metrics, /healthz and /readyz. They share the operator's loop, so a blocked loop fails them."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from spring_operator.errors import InputError

Probe = Callable[[], str | None]  # what is wrong, if anything


@asynccontextmanager
async def serve_endpoints(
    host: str, port: int, registry: CollectorRegistry, liveness: Probe, readiness: Probe
) -> AsyncIterator[None]:
    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(registry), headers=headers)

    def answer(probe: Probe) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def handle(_: web.Request) -> web.Response:
            fault = probe()
            return web.Response(text=fault or "ok", status=500 if fault else 200)

        return handle

    application = web.Application()
    application.router.add_get("/metrics", metrics)
    application.router.add_get("/healthz", answer(liveness))
    application.router.add_get("/readyz", answer(readiness))
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host or None, port).start()
        except OSError as error:
            raise InputError(f"{error.strerror}; choose another --metrics-port") from None
        yield
    finally:
        await runner.cleanup()
