"""Scales of the data and the graph, from which automatic steps are chosen."""

from typing import Any

import numpy as np

from agentsim._problems import Data
from agentsim._topology import Topology
from agentsim._types import Array

_MOST_FOR_SPECTRUM = 1000  # rows or features


def spread(data: Data) -> float:
    """How far the pooled data's mean eigenvalue lies above a typical one; 1 if the data are large.

    ADMM does best near μ = 1/√(λ_min λ_max). The geometric mean of all the eigenvalues
    takes over where a few nearly collinear features would drag that far off.
    """
    rows, features = sum(A.shape[0] for A in data.A), data.A[0].shape[1]
    if min(rows, features) > _MOST_FOR_SPECTRUM:
        return 1.0
    if features <= rows:
        gram = _dense(sum(A.T @ A for A in data.A))
    else:
        gram = np.block([[_dense(A @ B.T) for B in data.A] for A in data.A])
    values = np.linalg.eigvalsh(gram)
    if not len(positive := values[values > 1e-12 * values[-1]]):
        return 1.0
    typical = max(np.sqrt(positive[0] * positive[-1]), np.exp(np.log(positive).mean()))
    return float(f"{max(1.0, values.sum() / features / typical):.3g}")


def _dense(matrix: Any) -> Array:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _weights(topology: Topology) -> Any:
    from scipy.sparse import csr_array

    n = len(topology.labels)
    senders, receivers = np.array([*topology.links, *((i, i) for i in range(n))]).T
    return csr_array((1 / np.bincount(senders)[senders], (receivers, senders)), shape=(n, n))


def least_weight(topology: Topology) -> float:
    """The smallest push-sum weight v of the first rounds. An agent's own step is magnified by 1 / v."""
    mix, v, least = _weights(topology), np.ones(len(topology.labels)), 1.0
    for _ in range(200):
        v = mix @ v
        least = min(least, float(v.min()))
    return least


def tracking_step(topology: Topology) -> float:
    """The largest step with which gradient tracking does well on this graph, for curvature 1.

    It runs the recursion on one parabola per agent, for steps from 1 down to 1e-6 at once.
    """
    n, mix = len(topology.labels), _weights(topology)
    steps = 2.0 ** (-np.arange(40) / 2)
    centres = 1 + np.cos(np.arange(n) ** 2.0)[:, None]  # any spread-out values
    x, v = np.zeros((n, len(steps))), np.ones((n, 1))
    t = x - centres
    with np.errstate(all="ignore"):
        for _ in range(max(100, min(300 + 50 * topology.diameter, 1_000_000 // n))):
            u, t, v, old = mix @ (v * x - steps * t), mix @ t, mix @ v, x
            x = u / v
            t += x - old
        errors = np.nan_to_num(np.abs(x - centres.mean()).max(axis=0), nan=np.inf)
    return float(steps[np.argmax(errors <= max(errors.min(), 1e-6))])
