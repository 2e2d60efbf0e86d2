import json

import networkx as nx
import pytest

from agentsim._readers import DataOptions, read_dataset, read_graph, read_link_values, read_values


def entries(shared, section):
    found = [e for e in json.loads((shared / "inputs/expected.json").read_text()) if e["section"] == section]
    assert found
    return found


def test_topologies(shared):
    for entry in entries(shared, "topology"):
        graph, _ = read_graph(shared / "inputs" / entry["file"])
        if entry["options"].get("component"):
            graph = graph.subgraph(max(nx.strongly_connected_components(graph), key=len)).copy()
        expected = entry["expected"]
        assert (len(graph), graph.size()) == (expected["agents"], expected["links"]), entry["file"]
        if len(graph) < 200:
            assert nx.diameter(graph) == expected["diameter"], entry["file"]


def test_data_sets(shared):
    for entry in entries(shared, "data"):
        data = read_dataset([shared / "inputs" / entry["file"]], DataOptions(**entry["options"]))
        found = {"rows": len(data.b), "features": data.A.shape[1], "target_mean": data.b.mean()}
        assert found == pytest.approx(entry["expected"], abs=1e-11), entry["file"]


def test_latencies_run_from_row_to_column(shared):
    path = shared / "inputs/links/aws-latencies.csv"
    assert read_link_values(path, ["Seoul", "Tokyo"], [(0, 1), (1, 0)])[0].tolist() == [17, 16]


def test_values(shared):
    values, _ = read_values(shared / "cases/barbell/values.csv")
    assert values.shape == (len(read_graph(shared / "cases/barbell/graph.txt")[0]), 2)
