"""The [topology] table, and the graph that it describes."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from agentsim._errors import InputError
from agentsim._readers import GraphFormat, Reading, read_graph
from agentsim._scenario.section import Count, File, Positive, Probability, Section, key, stream
from agentsim._topology import (
    Graph,
    Topology,
    as_digraph,
    backbone,
    check_size,
    exceeding_distance,
    generators,
    largest_component,
    require_connected,
    two_way,
)
from agentsim._topology.generators import grid_columns

_GENERATED = (
    *("erdos-renyi", "ring", "two-way-ring", "path", "star", "complete", "grid", "torus"),
    *("exponential", "geometric", "small-world", "scale-free", "barbell"),
)
_FILE = ("file",)


class TopologySection(Section):
    """Who can send to whom."""

    kind: Literal[
        "erdos-renyi",
        "ring",
        "two-way-ring",
        "path",
        "star",
        "complete",
        "grid",
        "torus",
        "exponential",
        "geometric",
        "small-world",
        "scale-free",
        "barbell",
        "backbone",
        "file",
    ] = key("erdos-renyi", 'The family of graphs; "file" if only `path` is given.')
    agents: Count = key(10, "The number of agents.", _GENERATED)
    probability: Probability = key(
        0.2, "The chance of each link; in a small world, of rewiring it.", ("erdos-renyi", "small-world")
    )
    degree: Annotated[Count, Field(multiple_of=2)] = key(
        4, "The mean number of neighbours, an even number.", ("small-world", "scale-free")
    )
    columns: Count | None = key(None, "Agents per row; by default nearly a square.", ("grid", "torus"))
    radius: Positive | None = key(
        None, "The range in km, on a square of 1 km; by default √(2 ln n / πn).", ("geometric",)
    )
    name: str | None = key(None, 'A TopoHub network, such as "sndlib/germany50".', ("backbone",))
    path: File | None = key(None, "The graph file.", _FILE)
    directed: bool | None = key(
        None,
        "false makes every link two-way. By default a file decides.",
        ("erdos-renyi", "ring", "exponential", "file"),
    )
    component: Literal["largest"] | None = key(
        None, "Keep only the largest strongly connected part of a graph that has several."
    )
    format: GraphFormat | None = key(None, "The file's format; detected by default.", _FILE)
    source: str | None = key(None, "The senders' column in an edge list.", _FILE)
    target: str | None = key(None, "The receivers' column in an edge list.", _FILE)
    variable: str | None = key(None, "The matrix's name in a .mat or .npz file.", _FILE)
    header: bool | None = key(None, "Whether the first row holds names; detected by default.", _FILE)
    encoding: str | None = key(None, "The file's text encoding; detected by default.", _FILE)
    diameter_bound: Count | None = key(None, "The bound D that agents know; by default the diameter.")

    @model_validator(mode="before")
    @classmethod
    def _path_means_file(cls, table: Any) -> Any:
        return {"kind": "file", **table} if isinstance(table, dict) and table.get("path") else table


@dataclass(frozen=True)
class LoadedTopology:
    topology: Topology
    diameter_bound: int
    readings: list[Reading]  # each holds its own file's notices
    notices: list[str]


def load_topology(section: TopologySection, seed: int, graph: "Graph | None" = None) -> LoadedTopology:
    """Build and check the section's graph, or `graph` in its place."""
    readings: list[Reading] = []
    notices: list[str] = []
    if graph is not None:
        graph, notices = as_digraph(graph)
        graph = two_way(graph) if section.directed is False else graph
        topology = _connected(graph, section, "graph", notices)
    elif section.kind == "backbone":
        if not section.name:
            raise InputError('topology.name: a backbone needs a name, such as "sndlib/germany50".')
        graph, notices = backbone(section.name)
        topology = _connected(as_digraph(graph)[0], section, section.name, notices)
    elif section.kind == "file":
        if section.path is None:
            raise InputError('topology.path: kind = "file" needs the path of a graph file.')
        options = ("format", "directed", "source", "target", "variable", "header", "encoding")
        graph, reading = read_graph(section.path, **{name: getattr(section, name) for name in options})
        readings.append(reading)
        topology = _connected(graph, section, str(section.path), notices)
    else:
        topology = _generate(section, seed, notices)
    notices += topology.notices()
    return LoadedTopology(topology, _bound(topology, section.diameter_bound, notices), readings, notices)


def _connected(graph: Graph, section: TopologySection, where: str, notices: list[str]) -> Topology:
    check_size(len(graph), graph.number_of_edges())
    if section.component:
        graph, left_out = largest_component(graph)
        notices += left_out
    require_connected(graph, where)
    return Topology.from_graph(graph)


def _generate(section: TopologySection, seed: int, notices: list[str]) -> Topology:
    agents, directed, random = section.agents, section.directed is not False, stream(seed, "graph")
    match section.kind:
        case "erdos-renyi":
            return generators.erdos_renyi(agents, section.probability, random, directed)
        case "ring" | "two-way-ring":
            return generators.ring(agents, directed and section.kind == "ring")
        case "exponential":
            return generators.exponential(agents, directed)
        case "grid" | "torus":
            columns = min(section.columns or grid_columns(agents), agents)
            if rest := agents % columns:
                notices.append(f"the {section.kind} has {columns} columns, and only {rest} in its last row")
            return generators.grid(agents, columns, wrap=section.kind == "torus")
        case "geometric":
            return generators.geometric(agents, section.radius, random)
        case "small-world":
            return generators.small_world(agents, section.degree, section.probability, random)
        case "scale-free":
            return generators.scale_free(agents, section.degree, random)
        case "path":
            return generators.path(agents)
        case "star":
            return generators.star(agents)
        case "complete":
            return generators.complete(agents)
        case _:
            return generators.barbell(agents)


def _bound(topology: Topology, given: int | None, notices: list[str]) -> int:
    diameter = topology.diameter
    if given is None:
        if not topology.diameter_exact:
            notices.append(
                f"the diameter {diameter} is an upper bound, as the graph is large; a lower "
                "topology.diameter_bound is checked exactly, and can save rounds"
            )
        return max(1, diameter)
    if given >= diameter:
        return given
    if topology.diameter_exact:
        cause = str(diameter)
    elif distance := exceeding_distance(len(topology.labels), topology.links, given):
        cause = f"which is at least {distance} and at most {diameter}"
    else:
        return given
    raise InputError(
        f"topology.diameter_bound: {given} is below the graph's diameter, {cause}. "
        "Agents could stop before they agree. Raise it, or leave it out."
    )
