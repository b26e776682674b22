"""Prints whether kubectl and we use a proxy, for each server and environment on standard input.

The servers are made up, so test_connection.py runs this in a network namespace with no route out.
"""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

from spring_operator.cluster.access.connection import Connection
from spring_operator.cluster.api import ApiError, connect
from testbed.credentials import write_kubeconfig
from testbed.processes import tool
from testbed.tunnel import Tunnel


def kubectl():
    subprocess.run([tool("kubectl"), "get", "--raw", "/api"], capture_output=True, timeout=60)


async def ours():
    with contextlib.suppress(ApiError):
        async with connect(Connection()) as api:
            await api.list("Node")


def choices(folder, server, variables):
    config = write_kubeconfig(folder / "config", "it", server, folder / "ca.crt", "token")
    with Tunnel() as tunnel:
        variables = {name: text.format(tunnel.address) for name, text in variables.items()}
        variables |= {"KUBECONFIG": str(config), "HOME": str(folder)}
        with mock.patch.dict(os.environ, variables, clear=True):
            for client in (kubectl, lambda: asyncio.run(ours())):
                tunnel.authorizations.clear()
                client()
                yield bool(tunnel.authorizations)


if __name__ == "__main__":
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    print(json.dumps([list(choices(Path(sys.argv[1]), *case)) for case in json.load(sys.stdin)]))
