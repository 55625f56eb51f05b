"""From a graph file and its flags to a task."""

from __future__ import annotations

from functools import partial

from ..io.graphs.listing import Hypergraph
from ..io.graphs.read import read_graph
from ..objectives.cuts import Cut, DirectedCut
from ..objectives.hypergraph import HypergraphCut
from ..solve.front import maximize
from .commands import Command, Task
from .options import GraphOptions, Input


def graph_task(path: str, reading: Input, flags: GraphOptions, command: Command) -> Task:
    columns = {"source": flags.source, "target": flags.target, "weight": flags.weight}
    graph = read_graph(path, directed=flags.directed, weighted=not flags.unweighted, **columns, **vars(reading))  # type: ignore[arg-type]
    command.tell(f"read {graph.summary}")
    command.note(graph.notes)
    f = (HypergraphCut if isinstance(graph, Hypergraph) else DirectedCut if flags.directed else Cut)(graph)
    return Task(
        "cut",
        partial(maximize, f),
        f.labels,
        shareable=not isinstance(graph, Hypergraph),
        extras={"edges": graph.edges, "total_weight": graph.total_weight},
        picture=lambda result: {"graph": f},
    )
