"""Families of graphs. Each has exactly the agents asked for, and is strongly connected."""

import math
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from numpy.random import Generator

from agentsim._errors import InputError
from agentsim._topology.convert import Graph
from agentsim._topology.limits import check_size
from agentsim._topology.topology import Topology

_DRAWS = 2000  # three agents at the default probability are connected once in 40 draws
_DRAW_BUDGET = 1_000_000  # agents and links in all the draws together


def ring(agents: int, directed: bool = True) -> Topology:
    check_size(agents)
    graph = _circulant(agents, [1], directed)
    return Topology.from_graph(graph, agents - 1 if directed else agents // 2)


def exponential(agents: int, directed: bool = True) -> Topology:
    """Agent i sends to i + 1, i + 2, i + 4, … modulo the number of agents."""
    offsets = [2**power for power in range((agents - 1).bit_length())]
    check_size(agents, agents * len(offsets) * (1 if directed else 2))
    graph = _circulant(agents, offsets, directed)
    # The graph looks the same from every agent, so one search finds the diameter.
    return Topology.from_graph(graph, max(nx.single_source_shortest_path_length(graph, 0).values()))


def path(agents: int) -> Topology:
    check_size(agents)
    return Topology.from_graph(nx.path_graph(agents), agents - 1)


def star(agents: int) -> Topology:
    check_size(agents)
    return Topology.from_graph(nx.star_graph(agents - 1), min(agents - 1, 2))


def complete(agents: int) -> Topology:
    check_size(agents, agents * (agents - 1))
    return Topology.from_graph(nx.complete_graph(agents), min(agents - 1, 1))


def barbell(agents: int) -> Topology:
    """Two equal cliques joined by one link, or through the odd agent out."""
    clique, between = divmod(agents, 2)
    if clique < 2:
        return path(agents)
    check_size(agents, 2 * clique * (clique - 1) + 2 * (between + 1))
    graph: Graph = nx.empty_graph(agents)  # networkx would list the middle agent last
    graph.add_edges_from(nx.barbell_graph(clique, between).edges)
    return Topology.from_graph(graph, 3 + between)


def grid_columns(agents: int) -> int:
    """The width of the squarest full grid, or of a square with a short last row if that one is too thin."""
    check_size(agents)
    rows = max(rows for rows in range(1, math.isqrt(agents) + 1) if agents % rows == 0)
    return agents // rows if agents // rows <= 3 * rows else math.isqrt(agents - 1) + 1


def grid(agents: int, columns: int, wrap: bool = False) -> Topology:
    """Agents row by row. With `wrap`, each row and column closes into a ring: a torus."""
    check_size(agents)
    columns = min(columns, agents)
    rows = math.ceil(agents / columns)
    graph: Graph = nx.Graph()
    graph.add_nodes_from((i, {"x": i % columns, "y": rows - 1 - i // columns}) for i in range(agents))
    lines = [range(first, min(first + columns, agents)) for first in range(0, agents, columns)]
    lines += [range(first, agents, columns) for first in range(columns)]
    for line in lines:
        (nx.add_cycle if wrap and len(line) > 2 else nx.add_path)(graph, line)
    if not wrap:
        return Topology.from_graph(graph, rows + columns - 2)
    return Topology.from_graph(graph, None if agents % columns else rows // 2 + columns // 2)


def erdos_renyi(agents: int, probability: float, random: Generator, directed: bool = True) -> Topology:
    check_size(agents)
    links = probability * agents * (agents - 1)
    ample = min(1, 2 * math.log(agents) / agents)
    check_size(agents, links, f"Lower topology.probability: {ample:.2g} is enough to connect them.")
    return _redraw(
        lambda: nx.fast_gnp_random_graph(agents, probability, _seed(random), directed),
        agents + links,
        f"Raise topology.probability from {probability:g} to about {ample:.2g}.",
    )


def geometric(agents: int, radius: float | None, random: Generator) -> Topology:
    """Agents scattered over a square kilometre, linked where they are within `radius` km."""
    check_size(agents)
    ample = math.sqrt(2 * math.log(max(agents, 2)) / (math.pi * agents))
    reach = ample if radius is None else radius
    links = min(1, math.pi * reach * reach) * agents * (agents - 1)
    check_size(agents, links, f"Lower topology.radius: {ample:.2g} is enough to connect them.")

    def draw() -> Graph:
        points = random.random((agents, 2))
        graph: Graph = nx.Graph()
        graph.add_nodes_from((i, {"x": x, "y": y}) for i, (x, y) in enumerate(points.tolist()))
        a, b = _close_pairs(points, reach).T
        lengths = np.linalg.norm(points[a] - points[b], axis=1)
        graph.add_weighted_edges_from(zip(a.tolist(), b.tolist(), lengths.tolist(), strict=True), "dist")
        return graph

    return _redraw(draw, agents + links, f"Raise topology.radius from {reach:g} to about {ample:.2g}.")


def small_world(agents: int, degree: int, probability: float, random: Generator) -> Topology:
    """Watts–Strogatz: a ring with `degree` neighbours each, whose links are rewired with `probability`."""
    if degree >= agents - 1:
        return complete(agents)
    check_size(agents, agents * degree)
    return _redraw(
        lambda: nx.watts_strogatz_graph(agents, degree, probability, _seed(random)),
        agents * (1 + degree),
        "Raise topology.degree or lower topology.probability.",
    )


def scale_free(agents: int, degree: int, random: Generator) -> Topology:
    """Barabási–Albert: from a clique, each new agent links to `degree` / 2 others, preferring busy ones."""
    each = degree // 2
    if agents <= each + 1:
        return complete(agents)
    check_size(agents, each * (2 * agents - each - 1))
    return Topology.from_graph(
        nx.barabasi_albert_graph(agents, each, _seed(random), nx.complete_graph(each + 1))
    )


def _circulant(agents: int, offsets: list[int], directed: bool) -> Graph:
    graph: Graph = nx.empty_graph(agents, nx.DiGraph if directed else nx.Graph)
    graph.add_edges_from((i, (i + step) % agents) for i in range(agents) for step in offsets if step < agents)
    return graph


def _close_pairs(points: Any, radius: float) -> Any:
    if len(points) <= 500:  # spares a small graph the import of scipy
        return np.argwhere(np.triu(np.linalg.norm(points[:, None] - points, axis=2) <= radius, 1))
    from scipy.spatial import KDTree

    return KDTree(points).query_pairs(radius, output_type="ndarray")


def _seed(random: Generator) -> int:
    """networkx draws much faster from a seed than through a NumPy generator."""
    return int(random.integers(2**63))


def _redraw(draw: Callable[[], Any], size: float, remedy: str) -> Topology:
    draws = min(_DRAWS, max(3, int(_DRAW_BUDGET / size)))
    for _ in range(draws):
        graph = draw()
        if nx.is_strongly_connected(graph) if graph.is_directed() else nx.is_connected(graph):
            return Topology.from_graph(graph)
    raise InputError(
        f"topology: none of {draws:,} random graphs on {len(graph):,} agents was strongly connected. {remedy}"
    )
