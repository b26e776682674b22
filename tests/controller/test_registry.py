"""Which members a Substrate has, and what each of them may do."""

import asyncio
from types import SimpleNamespace

import pytest

from spring_operator.cluster.api import Api, ApiError
from spring_operator.cluster.store import Store
from spring_operator.cluster.writer import Writer
from spring_operator.controller.members.registry import Members
from spring_operator.controller.runtime.index import SubstrateIndex
from spring_operator.controller.runtime.settings import ClusterSettings
from tests.builders import cluster, fleet, machine


def registry(substrate, api=None, selector="", nodes=False):
    clusters = ClusterSettings("spring-system", "hub", False, 1, None)
    settings = SimpleNamespace(clusters=clusters, nodes=nodes, workloads=None, resync_period=30)
    store = Store()
    members = Members(Writer(api or Api(None), store), SubstrateIndex(store, selector), settings)
    members.hub_id = "hub"
    store.put(substrate | {"metadata": substrate["metadata"] | {"resourceVersion": "1"}})
    return members


def test_the_own_cluster_is_first_and_another_shard_has_no_others():
    invalid = fleet(clusters=[cluster("tokyo"), cluster("paris")], links="nonsense")
    found = registry(invalid).of("net")
    assert [(name, each.is_current) for name, each in found.items()] == [
        ("", True),
        ("paris", False),
        ("tokyo", False),
    ]
    assert list(registry(fleet(), selector="region=eu").of("net")) == [""]


def test_only_the_leader_writes_to_a_member_and_that_is_counted():
    hub, allowances, counted = Api(None), [10, 0], []
    hub.write_allowance, hub.on_write = allowances.pop, lambda *write: counted.append(write)
    writer = registry(fleet(), hub).of("net")["paris"].writer
    for refusal in ("not the leader", "no connection"):
        with pytest.raises(ApiError, match=refusal):
            asyncio.run(writer.save(machine("a")))
    assert counted == [("Node", "POST")]


@pytest.mark.parametrize(("nodes", "kinds"), [(False, []), (True, ["Node"])])
def test_without_workloads_at_most_the_nodes_are_watched(nodes, kinds):
    member, listed = registry(fleet(), nodes=nodes).of("net")["paris"], []

    async def nothing(convert, kind, *_, **__):
        listed.append(kind)
        return [], 1

    member.writer.api.list_as = nothing
    asyncio.run(member.watches.sync())
    assert listed == kinds
