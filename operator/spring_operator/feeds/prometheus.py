"""Asks Prometheus for one number, and says exactly why if there is none."""

import json
import math
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiohttp

from spring_solver.internals import LARGEST_NUMBER

_TIMEOUT = 10.0
_MAX_BYTES = 2**20


class NoRateError(Exception):
    """Tenants read the message, so it never holds the address or the credentials."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


@dataclass(frozen=True)
class Prometheus:
    url: str
    username: str | None = None
    secret_file: str | None = None
    ca_file: str | None = None

    def session(self) -> aiohttp.ClientSession:
        connector = aiohttp.TCPConnector(
            limit=16, ssl=ssl.create_default_context(cafile=self.ca_file)
        )
        return aiohttp.ClientSession(connector=connector, timeout=aiohttp.ClientTimeout(_TIMEOUT))

    async def ask(self, session: aiohttp.ClientSession, query: str, namespace: str) -> float:
        try:
            async with session.post(
                f"{self.url.rstrip('/')}/api/v1/query",
                params={"namespace": namespace},  # for a proxy that confines tenants to their own
                data={"query": query, "timeout": f"{_TIMEOUT:g}s"},
                headers=self._credentials(),
                allow_redirects=False,
            ) as response:
                body = b""
                while len(body) <= _MAX_BYTES and (chunk := await response.content.readany()):
                    body += chunk
        except (aiohttp.ClientError, OSError) as error:
            raise NoRateError("QueryFailed", "Prometheus cannot be reached") from error
        if len(body) > _MAX_BYTES:
            raise NoRateError("MultipleSeries", "the result is far more than one series; use sum()")
        try:
            return _number(json.loads(body))
        except (ValueError, LookupError, TypeError) as error:
            message = f"Prometheus answered with status {response.status} and no result"
            raise NoRateError("QueryFailed", message) from error

    def _credentials(self) -> dict[str, str]:
        if not self.secret_file:
            return {}
        secret = Path(self.secret_file).read_text().strip()  # each time, as Secrets rotate
        basic = self.username and aiohttp.encode_basic_auth(self.username, secret)
        return {"Authorization": basic or f"Bearer {secret}"}


def _number(answer: Any) -> float:
    if answer["status"] != "success":
        raise NoRateError("QueryFailed", f"Prometheus refused the query: {answer['error'][:200]}")
    kind, result = answer["data"]["resultType"], answer["data"]["result"]
    if kind not in ("vector", "scalar"):
        raise NoRateError("QueryFailed", f"the query gives a {kind}; it must give one number")
    if not result:
        raise NoRateError("Empty", "the query matches no series")
    if kind == "vector" and len(result) > 1:
        raise NoRateError("MultipleSeries", "the query gives more than one series; use sum()")
    value = float((result[0]["value"] if kind == "vector" else result)[1])
    if math.isnan(value) or abs(value) > LARGEST_NUMBER:
        raise NoRateError("NotANumber", "the query gives NaN or infinity")
    if value < 0:
        raise NoRateError("Negative", "the query gives a negative number")
    return value
