"""A graph as its file lists it, before parallel links merge and nodes are put in order."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from agentsim._readers.cells import number, tidy
from agentsim._readers.reading import Reading, check_limit, quote


class Link(NamedTuple):
    source: str
    target: str
    two_way: bool
    attributes: dict[str, Any]


@dataclass
class Listing:
    reading: Reading
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)  # attributes by id, in order of appearance
    links: list[Link] = field(default_factory=list)

    def declare(self, node: object, attributes: dict[str, Any]) -> None:
        if node is None or str(node) in self.nodes:
            cause = "a node has no id" if node is None else f"two nodes have the id {quote(node)}"
            raise self.reading.error(f"{cause}. Give each node an id of its own.")
        self.nodes[str(node)] = {name.lower(): value for name, value in attributes.items()}
        check_limit(self.reading.path, len(self.nodes), "nodes")

    def link(self, source: object, target: object, two_way: bool, attributes: dict[str, Any]) -> None:
        for end in (source, target):
            if end is None or str(end) not in self.nodes:
                cause = (
                    "lacks its source or target" if end is None else f"names an unknown node, {quote(end)}"
                )
                raise self.reading.error(f"link number {len(self.links) + 1} {cause}. Mend or remove it.")
        values = {
            name: _plain(value) for name, value in attributes.items() if isinstance(value, str | int | float)
        }
        kept = {name: value for name, value in values.items() if value == value}  # NaN is no value
        self.links.append(Link(str(source), str(target), two_way, kept))
        check_limit(self.reading.path, len(self.links), "links")

    def labels(self) -> dict[str, str]:
        """A unique label for each id: the node's label or name, with the id added where that is shared."""
        given = {node: data.get("label", data.get("name", "")) for node, data in self.nodes.items()}
        names = {node: tidy(str(name)) or tidy(node) for node, name in given.items()}
        while len({*names.values()}) < len(names):
            seen: dict[str, list[str]] = {}
            for node, name in names.items():
                seen.setdefault(name, []).append(node)
            shared = {name: nodes for name, nodes in seen.items() if len(nodes) > 1}
            self.reading.note(f"several nodes are labelled {quote(*shared)}, so their ids were added.")
            for name, nodes in shared.items():
                names.update({node: f"{name} ({ascii(node)[1:-1]})" for node in nodes})
        return names


def _plain(value: str | float) -> str | float:
    """A float if the value is a number or missing, else text."""
    if isinstance(value, float):
        return value
    text = str(value).strip()
    found = None if "," in text else number(text)  # outside a table, nothing says what a comma means
    return text if found is None else found


def place(data: dict[str, Any]) -> dict[str, float]:
    """A node's geographic or drawing coordinates, if it has any."""

    def pair(*values: Any) -> list[float]:
        found = [_plain(value) for value in values if isinstance(value, str | int | float)]
        return [value for value in found if isinstance(value, float) and math.isfinite(value)]

    position = pair(*data["pos"][:2]) if isinstance(data.get("pos"), list) else []
    longitude = data.get("longitude", data.get("lon", data.get("lng")))
    earth = pair(longitude, data.get("latitude", data.get("lat"))) or position
    if len(earth) == 2 and abs(earth[0]) <= 180 and abs(earth[1]) <= 90:
        return {"longitude": earth[0], "latitude": earth[1]}
    page = pair(data.get("x"), data.get("y")) or earth
    return {"x": page[0], "y": page[1]} if len(page) == 2 else {}
