import math

import networkx as nx
import numpy as np
import pytest

from agentsim._topology import generators, mixing


def weights(topology):
    matrix = np.eye(len(topology.labels))
    for sender, receiver in topology.links:
        matrix[receiver, sender] = 1
    return matrix / matrix.sum(axis=0)


def test_closed_forms():
    assert generators.ring(1).mixing_rate() == 0
    assert generators.complete(7).mixing_rate() == 0
    assert generators.ring(5000).mixing_rate() == pytest.approx(math.cos(math.pi / 5000), abs=1e-9)
    assert generators.ring(9, directed=False).mixing_rate() == pytest.approx(
        (1 + 2 * math.cos(2 * math.pi / 9)) / 3
    )
    assert generators.exponential(1024).mixing_rate() == pytest.approx(1 - 2 / 11)
    assert generators.star(900).mixing_rate() == pytest.approx(1 / 2)
    assert generators.grid(900, 30, wrap=True).mixing_rate() == pytest.approx(
        (3 + 2 * math.cos(2 * math.pi / 30)) / 5
    )


def test_a_two_by_two_torus_has_weights_of_a_third():
    assert generators.grid(4, 2, wrap=True).mixing_rate() == pytest.approx(1 / 3)


def test_the_rate_is_how_fast_disagreement_decays():
    topology = generators.erdos_renyi(12, 0.2, np.random.default_rng(0))
    step, error, growth = weights(topology), np.random.default_rng(1).standard_normal(12), 0
    for _ in range(3000):
        error = step @ (error - error.mean())
        growth += math.log(norm := np.linalg.norm(error))
        error /= norm
    assert topology.mixing_rate() == pytest.approx(math.exp(growth / 3000), rel=2e-3)


def test_the_sparse_method_agrees_with_all_the_eigenvalues():
    topology = generators.erdos_renyi(520, 0.02, np.random.default_rng(0))
    assert topology.mixing_rate() == pytest.approx(np.sort(abs(np.linalg.eigvals(weights(topology))))[-2])


def test_no_rate_when_the_solver_runs_out_of_time(monkeypatch):
    monkeypatch.setattr(mixing, "_BUDGET", 0)
    assert generators.path(2000).mixing_rate() is None


def test_no_rate_when_the_eigenvalues_are_mostly_rounding_error():
    # On a Kautz graph the rate is exactly 1/3, but defective: a solver misses it in the third digit.
    graph = nx.complete_graph(3, nx.DiGraph)
    for _ in range(7):
        graph = nx.convert_node_labels_to_integers(nx.line_graph(graph))
    assert mixing.mixing_rate(len(graph), list(graph.edges)) is None
