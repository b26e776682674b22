"""Reads a cluster's machines and pods once, so that a command plans as the operator does."""

import asyncio
from collections import defaultdict

from spring_operator.cli.output.printing import warn
from spring_operator.cluster.access.connection import Connection
from spring_operator.cluster.api import ApiError, connect
from spring_operator.cluster.neighbours import read_taken
from spring_operator.errors import InputError
from spring_operator.machines.inventory import MachineInventory, OwnPod
from spring_operator.resources.builtin.machines import Machine
from spring_operator.workloads.labels import MANAGED_SELECTOR
from spring_operator.workloads.observed.pods import Pod


def read_inventory(connection: Connection, with_others: bool) -> MachineInventory | None:
    """None, with a warning, for a user who may not."""

    async def read() -> MachineInventory:
        async with connect(connection) as api:
            machines = {each.name: each for each in (await api.list_as(Machine.of, "Node"))[0]}
            own_pods: defaultdict[tuple[str, str], list[OwnPod]] = defaultdict(list)
            for pod in map(Pod, (await api.list("Pod", selector=MANAGED_SELECTOR))[0]):
                own_pods[pod.instance] += filter(None, [pod.on_its_machine()])
            return MachineInventory(
                machines, await read_taken(api) if with_others else None, own_pods
            )

    try:
        return asyncio.run(read())
    except ApiError as error:
        if error.status != 403:
            raise InputError(str(error)) from None
    warn("you may not read all Nodes and Pods; machines count as empty and untainted")
    return None
