"""A slice of the sweep, and proof that it can fail."""

import numpy as np
import pytest

from agentsim._consensus import Consensus
from agentsim._consensus.eta import EtaConsensus
from agentsim._consensus.pushsum import PushSum, RunningSums
from tests import sweep

SLICE = range(60)


@pytest.mark.parametrize("seed", SLICE)
def test_the_invariants_hold(seed):
    assert sweep.check(seed)[0] == []


def test_the_slice_has_a_barbell_a_periodic_link_and_a_partition():
    cases = [sweep.make_case(seed) for seed in SLICE]
    assert any(
        len(graph) >= 8 and graph.number_of_edges() == len(graph) * (len(graph) / 2 - 1) + 2
        for graph, *_ in cases
    )
    assert any(network.get("switching", {}).get("kind") == "periodic" for _, network, *_ in cases)
    assert any(event["kind"] == "partition" for _, network, *_ in cases for event in network["timeline"])


def finds(fault, seeds):
    return any(fault in found for seed in seeds for found in sweep.check(seed)[0])


def test_it_fails_with_the_printed_radius_index(monkeypatch):
    def printed(self, seen):  # ‖w_i(t) − w_i(t−1)‖ + r_j(t−1); the radius has just grown by that move
        move = self.radius - self.reached * bool(self.round % self._window)
        self.radius = max(self.radius, *(move + share.radius for share in seen.shares))
        self.flag = self.flag and all(
            share.flag and share.round // self._window == self.round // self._window for share in seen.shares
        )

    monkeypatch.setattr(EtaConsensus, "_enclose", printed)
    assert finds("η from the average", SLICE[::10])


def test_it_fails_without_running_sums(monkeypatch):
    monkeypatch.setattr(Consensus, "_start", lambda self, z: PushSum(z, len(self._node.links)))
    assert finds("η from the average", SLICE)


def test_it_fails_if_mass_leaks(monkeypatch):
    def leaky(self, precision, split=RunningSums.split):
        self.mass = self.mass * np.float64(1 - 1e-9)
        return split(self, precision)

    monkeypatch.setattr(RunningSums, "split", leaky)
    assert finds("mass leaked", SLICE)
