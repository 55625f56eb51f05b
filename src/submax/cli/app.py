"""The commands and their arguments."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from .. import __version__
from .options import GraphOptions, InfluenceOptions, Input, Output, QuboOptions, Search, TableOptions, grouped

EXAMPLES = {
    "submax": ["select table.csv -k 10", "cut graph.txt --bound", "select --help"],
    "cut": ["cut graph.txt --bound", "cut graph.txt -k 50% --time-limit 1", "cut graph.txt --method exact -o cut.csv"],
    "select": [
        "select table.csv -k 10 --output chosen.csv",
        "select table.csv -k 10% --group kind --within-groups",
        "select table.csv -k 5 --objective k-medoids --weights price --bound",
        "select table.csv --objective set-cover --radius 2",
    ],
    "qubo": ["qubo model.coo --time-limit 1", "qubo model.coo --maximize --method exact --json"],
    "influence": ["influence graph.txt -k 5", "influence graph.txt -k 5 --undirected --probability 0.05"],
    "compare": ["compare graph.txt --method greedy,auto", "compare table.csv -k 5 --method greedy,auto"],
    "compile": ["compile"],
}


class _PlainSwitches:
    """A switch takes no value, so the help shows no type beside it."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = list(super().get_params(ctx))  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_PlainSwitches, TyperCommand):
    pass


class _Group(_PlainSwitches, TyperGroup):
    pass


def _examples(name: str) -> str:
    """The end of a help page. Typer joins lines that no blank line parts."""
    return "\n\n".join(["Examples:", *(f"submax {example}" for example in EXAMPLES[name])])


app = typer.Typer(
    cls=_Group,
    epilog=_examples("submax"),
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"submax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """Submodular maximization that does not assume more is better."""


@app.command(cls=_Command, epilog=_examples("cut"))
@grouped
def cut(
    path: Annotated[str, typer.Argument(metavar="GRAPH", help="A file, or - for standard input.")],
    graph: GraphOptions,
    search: Search,
    reading: Input,
    output: Output,
    k: Annotated[
        str | None,
        typer.Option(
            "-k",
            metavar="K",
            help="One side has exactly K nodes; 50% is a bisection.",
            rich_help_panel="Graphs",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Find a maximum cut of a graph or hypergraph file."""
    from .commands import Command
    from .graphs import graph_task

    with Command(path, search, output) as command:
        command.solve(graph_task(path, reading, graph, command, k))


@app.command(cls=_Command, epilog=_examples("select"))
@grouped
def select(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="TABLE",
            help="A file, or - for standard input. Or Parquet or JSON Lines files: a folder, a glob, or several.",
        ),
    ],
    table: TableOptions,
    search: Search,
    reading: Input,
    output: Output,
) -> None:
    """Choose a representative, diverse subset of a table's rows."""
    from .commands import Command
    from .tables import table_task

    path = paths[0] if len(paths) == 1 else tuple(paths)
    with Command(
        path, search, output, table.already, table.query, table.candidates, table.avoid, of_rows=True
    ) as command:
        command.solve(table_task(path, reading, table, command))


@app.command(cls=_Command, epilog=_examples("qubo"))
@grouped
def qubo(
    path: Annotated[
        str, typer.Argument(metavar="FILE", help="qbsolv, dimod COO, Biq Mac, MQLib or a matrix; - for standard input.")
    ],
    model: QuboOptions,
    search: Search,
    reading: Input,
    output: Output,
) -> None:
    """Find the lowest energy of a QUBO or an Ising model."""
    from .commands import Command
    from .qubo import qubo_task

    with Command(path, search, output) as command:
        command.solve(qubo_task(path, reading, model, command))


@app.command(cls=_Command, epilog=_examples("influence"))
@grouped
def influence(
    path: Annotated[str, typer.Argument(metavar="GRAPH", help="A file, or - for standard input.")],
    spreading: InfluenceOptions,
    search: Search,
    reading: Input,
    output: Output,
) -> None:
    """Find the seeds of a network that spread furthest."""
    from .commands import Command
    from .graphs import influence_task

    with Command(path, search, output) as command:
        command.solve(influence_task(path, reading, spreading, command))


@app.command(cls=_Command, epilog=_examples("compare"))
@grouped
def compare(
    path: Annotated[str, typer.Argument(metavar="FILE", help="A graph; or a table, given -k or another table flag.")],
    search: Search,
    graph: GraphOptions,
    table: TableOptions,
    reading: Input,
    output: Output,
) -> None:
    """Run the applicable methods on one problem, and print a row for each."""
    from .commands import Command
    from .comparison import compare_methods
    from .graphs import graph_task
    from .tables import table_task

    if table != TableOptions() and graph != GraphOptions():
        raise ValueError("flags for a table and flags for a graph were both given; drop one kind")
    with Command(path, search, output, table.already, table.candidates, table.avoid) as command:
        is_graph = table == TableOptions()
        if is_graph:
            task = graph_task(path, reading, graph, command)
        else:
            task = table_task(path, reading, table, command, repeated=True)
        compare_methods(command, task)


@app.command("compile", cls=_Command, epilog=_examples("compile"))
def compile_ahead() -> None:
    """Compile the common paths now, as when building a container image."""
    from .warm_up import warm_up

    warm_up()
