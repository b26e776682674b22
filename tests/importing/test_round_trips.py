"""What goes in comes out: every node, link and rate, in our units, or else a word on it."""

import gzip

import pytest

from tests.importing import writers

SEEDS = range(12)
WITHOUT_DELAY = writers.sndlib_native, writers.sndlib_xml
WITH_CPU = (
    *(writers.graphml, writers.b_jointsp, writers.gml, writers.node_link, writers.spring),
    *(writers.csv_tables, writers.xlsx_tables),
)


def perhaps_packed(files, seed):
    if seed % 3:
        return files
    encoded = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
    return {f"{name}.gz": gzip.compress(data) for name, data in encoded.items()}


def has_stranger(files):
    return any(isinstance(c, bytes) or writers.STRANGER in c for c in files.values())


@pytest.mark.parametrize("write", writers.NETWORKS)
def test_a_network_comes_out_as_it_went_in(imported, write):
    for seed in SEEDS:
        net = writers.network(seed)
        files = write(net)
        found = imported.network(perhaps_packed(files, seed), "--delay", 999, "--bandwidth", 1)
        ways = {w: (f[0], 999) if write in WITHOUT_DELAY else f for w, f in net.ways.items()}
        assert found.ways == ways
        assert found.nodes.keys() == net.cpu.keys()
        if write in WITH_CPU:
            assert {name: n["capacity"]["cpu"] for name, n in found.nodes.items()} == net.cpu
        ignored = "".join(line for line in found.notes.splitlines() if "ignored" in line)
        assert (writers.STRANGER in ignored) == has_stranger(files)


@pytest.mark.parametrize("write", writers.TRAFFIC)
def test_traffic_comes_out_summed_per_origin(imported, write):
    for seed in SEEDS:
        net = writers.network(seed)
        files = perhaps_packed(write(net), seed) | writers.repetita(net)
        found = imported.traffic(files, "--network", "net.graph", "--scale", 2)
        assert len(found.sources) == len(found.rates)
        rates = {node: rate / 2 for node, rate in found.rates.items() if rate}
        assert rates == pytest.approx(net.rates)
