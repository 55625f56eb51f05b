"""From a graph file and its flags to a task."""

from __future__ import annotations

from functools import partial

from ..core.checks import resolve_k
from ..io.graphs.listing import Hypergraph
from ..io.graphs.read import read_graph
from ..objectives.cuts import Cut, DirectedCut
from ..objectives.hypergraph import HypergraphCut
from ..problem.constraints import Exactly
from ..solve.api import maximize
from .commands import Command, Task
from .options import GraphOptions, Input


def graph_task(path: str, reading: Input, flags: GraphOptions, command: Command, k: str | None = None) -> Task:
    resolve_k(k, 1)
    columns = {"source": flags.source, "target": flags.target, "weight": flags.weight}
    graph = read_graph(path, directed=flags.directed, weighted=not flags.unweighted, **columns, **vars(reading))  # type: ignore[arg-type]
    command.tell(f"read {graph.summary}")
    command.note(graph.notes)
    f = (HypergraphCut if isinstance(graph, Hypergraph) else DirectedCut if flags.directed else Cut)(graph)
    if (size := resolve_k(k, f.n)) is not None and size > f.n:
        raise ValueError(f"-k {k} asks for more than the graph's {f.n:,} nodes; lower it")
    return Task(
        "cut",
        partial(maximize, f, None if size is None else Exactly(size)),
        f.labels,
        constrained=size is not None,
        shareable=not isinstance(graph, Hypergraph) and size is None,
        extras={"edges": graph.edges, "total_weight": graph.total_weight},
        picture=lambda result: {"graph": f},
    )
