"""The flags, in groups that the commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

# The panels of the help
_SEARCH = "Search"
_INPUT = "Reading the file"
_GRAPH = "Graphs"
_SPREAD = "Spreading"
_TABLE = "What to choose"
_COLUMNS = "Comparing rows"
_LIMITS = "Scores, costs and groups"
_SITES = "Sites and their demand"
_TUNING = "Parameters of an objective"
_LARGE = "Large tables"
_OUTPUT = "Output"


def _flag(panel: str, text: str, *names: str, metavar: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(*names, help=text, rich_help_panel=panel, metavar=metavar, show_default=False)


@dataclass
class Search:
    method: Annotated[
        str | None, _flag(_SEARCH, "Default: auto. For compare, names between commas.", metavar="NAME")
    ] = None
    time_limit: Annotated[float | None, _flag(_SEARCH, "Seconds to search; auto uses them all.", metavar="SECONDS")] = (
        None
    )
    seed: Annotated[int, _flag(_SEARCH, "Without a time limit, one seed gives one answer.")] = 0
    jobs: Annotated[int | None, _flag(_SEARCH, "Threads; -1 for all. Default: 1, and all for passes over rows.")] = None
    start: Annotated[str | None, _flag(_SEARCH, "A set to begin from: a result, or labels.", metavar="FILE")] = None
    include: Annotated[list[str] | None, _flag(_SEARCH, "Must be chosen. Repeatable.", metavar="LABEL")] = None
    exclude: Annotated[list[str] | None, _flag(_SEARCH, "Must not be chosen. Repeatable.", metavar="LABEL")] = None
    bound: Annotated[bool, _flag(_SEARCH, "Also prove how far from the optimum the answer can be.", "--bound")] = False
    target: Annotated[float | None, _flag(_SEARCH, "Stop on reaching this value.", metavar="VALUE")] = None
    max_evaluations: Annotated[int | None, _flag(_SEARCH, "Stop after this many gains.")] = None
    option: Annotated[list[str] | None, _flag(_SEARCH, "A method's option, as step=0.01.", metavar="NAME=VALUE")] = None
    scheduler: Annotated[str | None, _flag(_SEARCH, "Run on this Dask cluster.", metavar="ADDRESS")] = None
    workers: Annotated[int | None, _flag(_SEARCH, "Run on a new local Dask cluster of N processes.", metavar="N")] = (
        None
    )


@dataclass
class Input:
    format: Annotated[str | None, _flag(_INPUT, "Default: told from the content and the name.", metavar="NAME")] = None
    header: Annotated[
        bool | None, _flag(_INPUT, "Whether the first row names the columns.", "--header/--no-header")
    ] = None
    separator: Annotated[str | None, _flag(_INPUT, "A character, tab or space.", metavar="CHAR")] = None
    decimal: Annotated[str | None, _flag(_INPUT, "The decimal mark: . or ,", metavar="CHAR")] = None
    encoding: Annotated[str | None, _flag(_INPUT, "Such as utf-8 or cp1250.", metavar="NAME")] = None
    sheet: Annotated[str | None, _flag(_INPUT, "The Excel sheet to read.", metavar="NAME")] = None


@dataclass
class GraphOptions:
    directed: Annotated[bool, _flag(_GRAPH, "Count only the arcs that leave the set.", "--directed")] = False
    source: Annotated[
        str | None, _flag(_GRAPH, "Where edges start.", "--source-column", "--source", metavar="COLUMN")
    ] = None
    target: Annotated[str | None, _flag(_GRAPH, "Where edges end.", "--target-column", metavar="COLUMN")] = None
    weight: Annotated[
        str | None, _flag(_GRAPH, "The weights' column or attribute.", "--weight-column", "--weight", metavar="COLUMN")
    ] = None
    unweighted: Annotated[bool, _flag(_GRAPH, "Give every edge weight 1.", "--unweighted")] = False


@dataclass
class InfluenceOptions:
    k: Annotated[str, _flag(_SPREAD, "How many seeds, or a share such as 1%. Default: 10.", "-k", metavar="K")] = "10"
    probability: Annotated[
        str | None,
        _flag(_SPREAD, "That an arc fires: a number, a column, or weight. Default: 1 / in-degree.", metavar="P"),
    ] = None
    model: Annotated[str, _flag(_SPREAD, "cascade (default) or threshold.", metavar="NAME")] = "cascade"
    epsilon: Annotated[float, _flag(_SPREAD, "Sample for a guarantee of 1 - 1/e - this. Default: 0.1.")] = 0.1
    confidence: Annotated[float, _flag(_SPREAD, "Of that guarantee. Default: 0.99.")] = 0.99
    directed: Annotated[
        bool, _flag(_GRAPH, "Edges are arcs, unless the file says otherwise. The default.", "--directed")
    ] = False
    undirected: Annotated[bool, _flag(_GRAPH, "Every edge is an arc each way.", "--undirected")] = False
    source: Annotated[
        str | None, _flag(_GRAPH, "Where arcs start.", "--source-column", "--source", metavar="COLUMN")
    ] = None
    target: Annotated[str | None, _flag(_GRAPH, "Where arcs end.", "--target-column", metavar="COLUMN")] = None


@dataclass
class QuboOptions:
    maximize: Annotated[bool, _flag("QUBOs", "Find the highest energy, as MQLib does.", "--maximize")] = False
    off_diagonal: Annotated[
        str | None,
        _flag("QUBOs", "An entry off the diagonal counts once or twice. Default: by format.", metavar="RULE"),
    ] = None
    vartype: Annotated[
        str | None, _flag("QUBOs", "binary or spin, for a file that does not say. Default: binary.", metavar="KIND")
    ] = None


@dataclass
class TableOptions:
    """A field that has the name of an argument of `select` is passed on as that. So is its name in a message."""

    k: Annotated[str | None, _flag(_TABLE, "How many rows to choose, or a share such as 10%.", "-k", metavar="K")] = (
        None
    )
    at_most: Annotated[bool, _flag(_TABLE, "Choose fewer than K where that is better.", "--at-most")] = False
    objective: Annotated[
        str | None,
        _flag(
            _TABLE,
            "facility-location (default), k-medoids, k-center, coverage, set-cover, max-min, max-sum, log-det, "
            "graph-cut, saturated-coverage, feature-based or keep-all.",
            metavar="NAME",
        ),
    ] = None
    columns: Annotated[
        str | None,
        _flag(_COLUMNS, "Features, between commas; also categories and dates. Default: all numbers.", metavar="NAMES"),
    ] = None
    ignore: Annotated[
        str | None, _flag(_COLUMNS, "Columns that are no features, such as a class.", metavar="NAMES")
    ] = None
    scale: Annotated[
        str | None, _flag(_COLUMNS, "standard, minmax or none. Default: to suit the objective.", metavar="NAME")
    ] = None
    missing: Annotated[str, _flag(_COLUMNS, "For missing values: error (default), drop or mean.", metavar="RULE")] = (
        "error"
    )
    metric: Annotated[
        str | None,
        _flag(
            _COLUMNS,
            "euclidean (default), cosine (for text), rbf, manhattan, mahalanobis, correlation, tanimoto, jaccard, "
            "hamming, gower, haversine or precomputed.",
            metavar="NAME",
        ),
    ] = None
    text: Annotated[str | None, _flag(_COLUMNS, "Compare the rows by this column of text.", metavar="COLUMN")] = None
    model: Annotated[
        str | None, _flag(_COLUMNS, "An ONNX sentence encoder's name or folder. Default: TF-IDF.", metavar="NAME")
    ] = None
    shingles: Annotated[
        int | None, _flag(_COLUMNS, "Compare texts by their runs of N words, to find near copies.", metavar="N")
    ] = None
    smiles: Annotated[
        str | None, _flag(_COLUMNS, "Compare the rows by fingerprints of this column of SMILES.", metavar="COLUMN")
    ] = None
    packed: Annotated[bool, _flag(_COLUMNS, "Each number is a byte of packed bits.", "--packed")] = False
    triangle: Annotated[
        str | None, _flag(_COLUMNS, "TABLE lists one half of a matrix of distances: upper or lower.", metavar="HALF")
    ] = None
    query: Annotated[
        str | None, _flag(_TABLE, "A table of rows to stay close to; with --text, also a text.", metavar="FILE")
    ] = None
    relevance: Annotated[
        float, _flag(_TABLE, "From 0, diversity alone, to 1, the query alone. Default: 0.5.", metavar="SHARE")
    ] = 0.5
    avoid: Annotated[
        str | None,
        _flag(_TABLE, "Leave out the rows within --radius of this table's, as of a test set.", metavar="FILE"),
    ] = None
    separation: Annotated[
        float | None,
        _flag(_TABLE, "No two picks are closer. With max-min and no -k, take as many as fit.", metavar="DISTANCE"),
    ] = None
    stream: Annotated[bool, _flag(_LARGE, "Read the rows once, in bounded memory.", "--stream")] = False
    neighbors: Annotated[
        int | None, _flag(_LARGE, "Maximize on the graph of so many neighbours; 0 for the full matrix.", metavar="N")
    ] = None
    weights: Annotated[
        str | None,
        _flag(
            _SITES, "How much each row counts, such as a population.", "--weights", "--weights-column", metavar="COLUMN"
        ),
    ] = None
    radius: Annotated[
        float | None,
        _flag(_SITES, "With coverage or set-cover: a pick covers the rows within this distance.", metavar="DISTANCE"),
    ] = None
    share: Annotated[
        float, _flag(_SITES, "With set-cover: the share of the weight to cover. Default: 1.", metavar="SHARE")
    ] = 1.0
    candidates: Annotated[
        str | None,
        _flag(_SITES, "A second table, from which the picks come. TABLE is what they serve.", metavar="FILE"),
    ] = None
    pairs: Annotated[
        str | None, _flag(_SITES, "TABLE lists distances, in these three columns.", metavar="SITE,POINT,DISTANCE")
    ] = None
    assignments: Annotated[
        str | None, _flag(_OUTPUT, "Write every row with its pick, and the distance to it.", metavar="FILE")
    ] = None
    already: Annotated[
        str | None, _flag(_TABLE, "A table of existing rows, which count as chosen.", metavar="FILE")
    ] = None
    id: Annotated[
        str | None,
        _flag(_COLUMNS, "Names the rows. Default: positions from 0.", "--id-column", "--id", metavar="COLUMN"),
    ] = None
    scores: Annotated[
        str | None, _flag(_LIMITS, "Added for each chosen row.", "--score-column", "--score", metavar="COLUMN")
    ] = None
    score_weight: Annotated[float, _flag(_LIMITS, "Multiplies the scores. Default: 1.")] = 1.0
    costs: Annotated[
        str | None,
        _flag(
            _LIMITS,
            "Limited by --budget, minimized by set-cover, or else subtracted.",
            "--cost-column",
            "--cost",
            metavar="COLUMN",
        ),
    ] = None
    budget: Annotated[
        list[str] | None,
        _flag(
            _LIMITS, "The most that the costs may add up to; or each group's, as web=2e6,chat=1e6.", metavar="AMOUNT"
        ),
    ] = None
    groups: Annotated[
        str | None,
        _flag(_LIMITS, "Groups, each of which gets its share.", "--group-column", "--group", metavar="COLUMN"),
    ] = None
    per_group: Annotated[
        list[str] | None,
        _flag(_LIMITS, "even (default), proportional, or counts or shares, as web=0.7,chat=0.3.", metavar="RULE"),
    ] = None
    quota: Annotated[
        list[str] | None, _flag(_LIMITS, "Instead, the most rows of one group; or of each, as a=5,b=2.", metavar="N")
    ] = None
    within_groups: Annotated[
        bool, _flag(_LIMITS, "A pick represents only the rows of its own group.", "--within-groups")
    ] = False
    redundancy: Annotated[float, _flag(_TUNING, "graph-cut's penalty. Default: 1.")] = 1.0
    concave: Annotated[
        str, _flag(_TUNING, "feature-based's sqrt (default), log1p, ratio or exponent.", metavar="NAME")
    ] = "sqrt"
    alpha: Annotated[float, _flag(_TUNING, "saturated-coverage's share. Default: 0.1.")] = 0.1
    ridge: Annotated[float, _flag(_TUNING, "log-det's ridge. Default: 1.")] = 1.0
    parts: Annotated[int | None, _flag(_LARGE, "For files on Dask: the number of random parts.")] = None


@dataclass
class Output:
    json: Annotated[bool, _flag(_OUTPUT, "Print one JSON object.", "--json")] = False
    output: Annotated[
        str | None,
        _flag(
            _OUTPUT,
            "Write .csv, .json, .jsonl, .parquet or .xlsx; - prints CSV. For select, FOLDER/ gets the input's files.",
            "--output",
            "-o",
            metavar="FILE",
        ),
    ] = None
    plot: Annotated[str | None, _flag(_OUTPUT, "Draw a .png or .svg file.", metavar="FILE")] = None
    plan: Annotated[bool, _flag(_OUTPUT, "Solve nothing: show what would run, why, and for how long.", "--plan")] = (
        False
    )
    verbose: Annotated[
        bool, _flag(_OUTPUT, "Also show the stages that ran, the bound's kind, and all notes.", "--verbose", "-v")
    ] = False
    quiet: Annotated[bool, _flag(_OUTPUT, "No progress or notes on standard error.", "--quiet", "-q")] = False


def grouped(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show Typer each field of a command's dataclass arguments as a flag, and pass the command the dataclasses."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)}
    parameters = [p for name, p in own.items() if name not in groups]
    for name, group in groups.items():
        for field in dataclasses.fields(group):
            flag = field.type.__metadata__[0]  # type: ignore[union-attr]
            if flag.default is ...:  # Typer would derive the flag's name from the prefixed parameter's
                flag.default = "--" + field.name.replace("_", "-")
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.append(
                inspect.Parameter(f"{name}__{field.name}", kind, default=field.default, annotation=field.type)
            )

    @functools.wraps(command)
    def call(**values: Any) -> Any:
        for name, group in groups.items():
            values[name] = group(**{f.name: values.pop(f"{name}__{f.name}") for f in dataclasses.fields(group)})
        return command(**values)

    parameters.sort(key=lambda parameter: parameter.kind)
    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {p.name: p.annotation for p in parameters}
    return call
