"""Where the devices of a topology stand in a drawing, and how the lines between them run."""

from collections import Counter, defaultdict
from typing import NamedTuple

import networkx as nx
import numpy as np

from simulator.clocks.ticks import format_ticks
from simulator.errors import listing, printable, shorten

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
INK, GREY = "#222222", "#777777"
KIND_COLOURS = {"source": ORANGE, "gate": SKY, "channel": PURPLE, "detector": GREEN, "monitor": RED}
MOST_DEVICES = 30


class Place(NamedTuple):
    """A device's position in a drawing."""

    x: float
    y: float
    kind: str
    label: str


class Line(NamedTuple):
    """A connection between two devices, from centre to centre. A line of results has no label."""

    points: np.ndarray
    label: str
    is_result: bool


class Diagram:
    """The layout of a topology.

    Time runs to the right, and each particle has a lane. The graph's nodes come in the order of first visits.
    """

    def __init__(self, topology: nx.MultiDiGraph) -> None:
        graph = topology.subgraph(list(topology)[:MOST_DEVICES])
        names = [name for name in topology if name in graph]
        self.omitted = len(topology) - len(names)
        lanes = _lanes(graph, names)
        columns: dict[str, int] = {}
        self.places: dict[str, Place] = {}
        for name in names:
            node = graph.nodes[name]
            column = 1 + max((columns[other] for other in graph.pred[name] if other in columns), default=-1)
            y = -float(np.mean([lanes[particle] for particle in node["particles"]]))
            while any(place.x == column and abs(place.y - y) < 0.9 for place in self.places.values()):
                column += 1
            columns[name] = column
            visits = f" ×{node['visits']:,}" if node["visits"] > 1 else ""
            self.places[name] = Place(column, y, node["kind"], shorten(printable(name), 16) + visits)
        self.width, self.height = max(columns.values()), max(-place.y for place in self.places.values())
        self.lines = self._lines(graph)

    def _lines(self, graph: nx.MultiDiGraph) -> list[Line]:
        labels: defaultdict[tuple[str, str, bool], list[str]] = defaultdict(list)
        for start, end, edge in graph.edges(data=True):
            flight = f": {format_ticks(edge['flight'])}" if edge.get("flight") else ""
            labels[start, end, edge["kind"] == "result"].append(
                shorten(printable(edge.get("particle", "")), 10) + flight
            )
        drawn: Counter[frozenset[str]] = Counter()
        lines = []
        for (start, end, is_result), texts in labels.items():
            a, b = (np.array(self.places[name][:2]) for name in (start, end))
            between = any(
                a[0] < it.x < b[0] and abs(it.y - np.interp(it.x, (a[0], b[0]), (a[1], b[1]))) < 0.3
                for it in self.places.values()
            )
            bend = 0.3 * (drawn[frozenset((start, end))] + between) if b[0] > a[0] else 0.45
            drawn[frozenset((start, end))] += b[0] > a[0]
            lines.append(Line(_curve(a, b, bend), "" if is_result else listing(texts, 2), is_result))
        return lines


def _lanes(graph: nx.MultiDiGraph, names: list[str]) -> dict[str, int]:
    """Particles that share a device are put side by side where that can be done."""
    partners = nx.Graph()
    for name in names:
        nx.add_path(partners, graph.nodes[name]["particles"])
    order: list[str] = []
    for start in sorted(partners, key=lambda particle: (partners.degree(particle) > 1, particle)):
        order += nx.dfs_preorder_nodes(partners, start) if start not in order else []
    return {particle: lane for lane, particle in enumerate(order)}


def _curve(start: np.ndarray, end: np.ndarray, bend: float) -> np.ndarray:
    t = np.linspace(0, 1, 21)[:, None]
    loop = 0.0 if (start != end).any() else 0.2 * np.sin(2 * np.pi * t) * [1, 0]
    return start + t * (end - start) + np.sin(np.pi * t) * [0, bend] + loop
