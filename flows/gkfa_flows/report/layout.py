"""Where a network's nodes stand: hubs amid their targets, and modules apart. An edge is about 1 long."""

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from gkfa.arrays import Array

BETWEEN_MODULES = 1.6  # the length of an edge that leaves its module
MOST_BY_DISTANCE = 200  # nodes; Kamada and Kawai's layout takes a second there, and grows as their cube
FEW, BOW = 15, 0.7  # in so few nodes, distances are raised to this power, which bends a chain into an arc
ASPECT = 1.5  # of the whole picture


def places_of(count: int, pairs: Array) -> Array:
    """(node, 2), for undirected `pairs` (pair, 2). The parts fill rows, the largest first."""
    graph = nx.empty_graph(count)
    graph.add_edges_from(pairs.tolist())
    parts = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    shapes = [_part(nx.convert_node_labels_to_integers(graph.subgraph(part), 0, "sorted")) for part in parts]
    sizes = np.array([np.ptp(shape, axis=0) + 1 for shape in shapes])
    width = max(sizes[:, 0].max(), np.sqrt(ASPECT * sizes.prod(1).sum()))
    places, left, top, bottom = np.zeros((count, 2)), 0.0, 0.0, 0.0
    for part, shape, (across, down) in zip(parts, shapes, sizes, strict=True):
        if left + across > width + 1e-9:
            left, top = 0.0, bottom
        places[part] = shape - [shape[:, 0].min(), shape[:, 1].max()] + [left, top]
        left, bottom = left + across, min(bottom, top - down)
    return places


def _part(graph: nx.Graph) -> Array:
    """A connected graph of the nodes 0, 1, ..., with its longest side across."""
    count = len(graph)
    if count < 3:
        return np.c_[np.arange(count), np.zeros(count)]
    modules = [sorted(each) for each in nx.community.louvain_communities(graph, seed=0)]
    module = {node: index for index, nodes in enumerate(modules) for node in nodes}
    if count > MOST_BY_DISTANCE and len(modules) > 1:
        places = _by_modules(graph, modules, module)
    else:
        for a, b, edge in graph.edges(data=True):
            edge["length"] = 1.0 if module[a] == module[b] else BETWEEN_MODULES
        places = _by_distance(graph)
    places = places - places.mean(0)
    return places @ np.linalg.svd(places, full_matrices=False)[2].T


def _by_modules(graph: nx.Graph, modules: list[list[int]], module: dict[int, int]) -> Array:
    """Each module by itself, as a disc; then the discs, near those that they share edges with."""
    shapes = []
    for nodes in modules:
        inner = nx.convert_node_labels_to_integers(graph.subgraph(nodes), 0, "sorted")
        shape = places_of(len(nodes), np.array(inner.edges))
        shape -= shape.mean(0)
        shapes.append(shape * 0.3 * np.sqrt(len(nodes)) / max(np.linalg.norm(shape, axis=1).max(), 1e-9))
    radius, between = 0.3 * np.sqrt([len(nodes) for nodes in modules]) + 0.3, nx.empty_graph(len(modules))
    for a, b in {(module[a], module[b]) for a, b in graph.edges if module[a] != module[b]}:
        between.add_edge(a, b, length=radius[a] + radius[b])
    centres, clear = _by_distance(between), radius[:, None] + radius
    for _ in range(100):  # push overlapping discs apart
        away = centres[:, None] - centres
        distance = np.linalg.norm(away, axis=2) + 1e-9
        centres = centres + 0.3 * (away * (np.maximum(clear - distance, 0) / distance)[..., None]).sum(1)
    places = np.zeros((len(graph), 2))
    for nodes, shape, centre in zip(modules, shapes, centres, strict=True):
        places[nodes] = shape + centre
    return places


def _by_distance(graph: nx.Graph) -> Array:
    """Kamada and Kawai's layout, from classical scaling, which keeps long chains from folding."""
    count = len(graph)
    distance = shortest_path(nx.to_numpy_array(graph, range(count), weight="length"), directed=False)
    distance = distance**BOW if count <= FEW else distance
    squares = distance**2 - (distance**2).mean(0)
    values, vectors = np.linalg.eigh(-(squares - squares.mean(1, keepdims=True)) / 2)
    places = vectors[:, -2:] * np.sqrt(abs(values[-2:])) + np.random.default_rng(0).normal(0, 0.1, (count, 2))
    start = dict(enumerate(places))
    found = (
        nx.kamada_kawai_layout(graph, {a: dict(enumerate(row)) for a, row in enumerate(distance)}, start)
        if count <= MOST_BY_DISTANCE
        else nx.spring_layout(graph, pos=start, seed=0)
    )
    places = np.array([found[node] for node in range(count)])
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    return places * (apart * distance).sum() / (apart**2).sum()
