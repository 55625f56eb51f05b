"""The checks of `select`'s arguments that need no row. They are the same for every source."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..core.checks import check_float, check_int, check_option
from ..core.notes import distinct
from .metrics.registry import default_metric, metric_named
from .objectives.base import RowObjective
from .objectives.registry import OBJECTIVES, objective_type
from .objectives.service import ServiceObjective
from .params import SelectParams
from .preprocessing.pairs import pair_columns
from .preprocessing.scaling import SCALINGS
from .problem.group_figures import check_figures

_MISSING_RULES = ["error", "drop", "mean"]
_GROUP_RULES = ["even", "proportional"]


def validate(params: SelectParams) -> RowObjective:
    """Refuse bad arguments, and return the objective that the good ones describe."""
    kind = objective_type(params)
    _check_values(params)
    if params.avoid is not None:
        if params.radius is None:
            raise ValueError("`avoid` needs `radius`, the distance from its rows within which a row is left out")
        radius = check_float(params.radius, "radius", 0)
        params = replace(params, avoided_radius=radius, radius=radius if kind.takes_radius else None)
    objective = kind(params)
    objective.check()
    _check_companions(params)
    _check_support(objective)
    _check_demand(objective)
    _check_bits(objective)
    _check_shingles(objective)
    _check_distances(objective)
    _check_within_groups(objective)
    _check_metric(objective)
    return objective


def _check_values(params: SelectParams) -> None:
    check_figures(params)
    params.count(1)
    if not isinstance(params.text, str | None):
        raise TypeError(f"`text` names one column, not {params.text!r}; join several into one first")
    if not isinstance(params.smiles, str | None):
        raise TypeError(f"`smiles` names a column, not {params.smiles!r}; for a list of SMILES, any name will do")
    if params.triangle is not None:
        check_option(params.triangle, "triangle", ["upper", "lower"])
    if params.scale is not None:
        check_option(params.scale, "scale", SCALINGS)
    check_option(params.missing, "missing", _MISSING_RULES)
    if not params.is_by_group("per_group"):
        check_option(params.per_group, "per_group", _GROUP_RULES)
    check_float(params.score_weight, "score_weight")
    if not 0 <= check_float(params.relevance, "relevance") <= 1:
        raise ValueError(f"`relevance` must be between 0, for diversity alone, and 1, not {params.relevance}")
    if params.budget is not None and not params.is_by_group("budget"):
        check_float(params.budget, "budget", 0)
    if params.quota is not None and not params.is_by_group("quota"):
        check_int(params.quota, "quota")
    if params.separation is not None:
        check_float(params.separation, "separation", 0)
    if params.shingles is not None:
        check_int(params.shingles, "shingles", 1)
    if params.neighbors is not None:
        check_int(params.neighbors, "neighbors")
    if params.parts is not None:
        check_int(params.parts, "parts", 1)


def _check_companions(params: SelectParams) -> None:
    """The arguments that need another, or that rule one out."""
    if params.budget is not None and params.costs is None:
        raise ValueError("`budget` needs `costs`, which it limits")
    if params.quota is not None and params.groups is None:
        raise ValueError("`quota` needs `groups`, whose picks it limits")
    if not params.is_default("per_group") and (params.groups is None or params.quota is not None):
        raise ValueError("`per_group` needs `groups`, and no `quota`")
    if params.within_groups and params.groups is None:
        raise ValueError("`within_groups` needs `groups`")
    if params.query is not None and params.count(1) is None:
        raise ValueError("`query` needs `k`, the number of rows to return")
    if params.model is not None and params.text is None:
        raise ValueError("`model` needs `text`, the column to embed")
    if params.text is not None and params.columns is not None:
        raise ValueError("`text` takes the place of the columns; drop `columns`")


def _check_bits(objective: RowObjective) -> None:
    params = objective.params
    if not params.as_bits:
        return
    for name in ("text", "pairs", "smiles" if params.packed else "columns"):
        if getattr(params, name) is not None and not (name == "columns" and params.holds_bits):
            raise ValueError(f"the fingerprints or packed bits are the features, so drop `{name}`")
    if not objective.compares_rows:
        raise ValueError(
            f"{objective.name} adds up columns, and needs the bits unpacked, as an array of zeros and ones"
        )
    if params.missing == "mean":
        raise ValueError("bits cannot be filled with means; say `missing='drop'`")


def _check_shingles(objective: RowObjective) -> None:
    params = objective.params
    if params.shingles is None:
        return
    if params.missing == "mean":
        raise ValueError("texts cannot be filled with means; say `missing='drop'`")
    if params.model is not None:
        raise ValueError("`shingles` and `model` are two ways to compare texts; drop one")
    if not objective.compares_rows:
        raise ValueError(f"{objective.name} adds up columns, which `shingles` does not make; drop that, for TF-IDF")


def _check_distances(objective: RowObjective) -> None:
    """`avoid` and `separation`."""
    params = objective.params
    metric = objective.metric_type
    for name in (name for name in ("avoid", "separation") if getattr(params, name) is not None):
        if params.pairs is not None:
            raise ValueError(f"`{name}` needs distances that `pairs` does not list; drop it, or use `exclude`")
        if metric.is_precomputed and not metric.holds_distances:
            raise ValueError(
                f"`{name}` needs distances, but {objective.name} takes a precomputed matrix for similarities; drop it, "
                "or use k-medoids"
            )


def _check_within_groups(objective: RowObjective) -> None:
    params = objective.params
    if not params.within_groups:
        return
    if not isinstance(objective, ServiceObjective):
        able = _names_where(lambda kind: issubclass(kind, ServiceObjective))
        raise ValueError(f"`within_groups` goes with the objectives {able}. Coverage needs a `radius`")
    for name in ("budget", "already", "query", "candidates", "pairs"):
        if getattr(params, name) is not None:
            raise ValueError(f"`within_groups` solves each group by itself, which `{name}` does not allow; drop one")


def _names_where(holds: Callable[[type[RowObjective]], bool]) -> str:
    return ", ".join(distinct(repr(kind.name) for kind in OBJECTIVES if holds(kind)))


def _check_support(objective: RowObjective) -> None:
    """The options that this objective cannot honour."""
    params = objective.params
    name = objective.name
    if params.radius is not None and not objective.takes_radius:
        owners = " or ".join(repr(kind.name) for kind in OBJECTIVES if kind.takes_radius)
        raise ValueError(f"`radius` goes with the objective {owners}, or with `avoid`; choose that, or drop `radius`")
    if params.weights is not None and not objective.takes_weights:
        raise ValueError(
            f"`weights` count rows that are represented or covered, which {name} does not do; use `scores`"
        )
    if params.neighbors and objective.needs_far_pairs:
        raise ValueError(f"{name} needs each row's distance to every pick, so drop `neighbors`; it needs no matrix")
    if params.has_linear_term and not (objective.takes_linear_term or objective.keeps_best_scored):
        instead = "k-medoids" if objective.serves_rows else "max-sum"
        raise ValueError(
            f"{name} is a distance, to which nothing can be added; drop `scores` and `costs`, or use {instead}"
        )
    if params.query is not None and not objective.takes_query:
        able = _names_where(lambda kind: kind.takes_query)
        raise ValueError(f"`query` goes with the objectives {able}; otherwise use `scores`")


def _check_demand(objective: RowObjective) -> None:
    """`candidates` and `pairs`, which part the picks from the rows that they serve."""
    params = objective.params
    for name in ("candidates", "pairs"):
        if getattr(params, name) is not None and not objective.serves_rows:
            able = _names_where(lambda kind: kind.serves_rows)
            raise ValueError(f"`{name}` goes with the objectives that serve rows: {able}. Coverage needs a `radius`")
    if params.pairs is not None:
        pair_columns(params.pairs)
        for name in ("candidates", "columns", "text", "id", "query"):
            if getattr(params, name) is not None:
                raise ValueError(f"`pairs` gives the sites, the points and their distances, so drop `{name}`")
        if params.already is not None:
            raise ValueError("with `pairs`, name the sites that exist in `include`, and drop `already`")
        if params.metric and not metric_named(params).is_precomputed:
            raise ValueError("`pairs` gives the distances, so drop `metric`")
    elif params.candidates is not None:
        if objective.metric_type.is_precomputed:
            raise ValueError("a precomputed matrix has a row for each candidate already, so drop `candidates`")
        if params.query is not None:
            raise ValueError("`query` and `candidates` do not go together; pass the queries as the data to serve")


def _check_metric(objective: RowObjective) -> None:
    params = objective.params
    metric = objective.metric_type
    if metric.is_geographic and objective.scaling != "none":
        raise ValueError(f"{metric.name} needs degrees as they are; say `scale='none'`")
    if params.text is not None and (metric.is_geographic or metric.is_precomputed or metric.takes_mixed_columns):
        raise ValueError(f"{metric.name} cannot compare texts; drop `metric`")
    if params.triangle is not None and (not metric.is_precomputed or params.pairs is not None):
        raise ValueError("`triangle` is the order of a list of distances, which needs `metric='precomputed'`")
    if params.pairs is not None and params.missing == "mean":
        raise ValueError("a pair's distance cannot be filled with a mean; with `missing='drop'` it is out of reach")
    if metric.is_precomputed and params.missing == "mean":
        raise ValueError("a precomputed matrix cannot be filled with means; drop `missing`, and fill its gaps yourself")
    if metric.is_precomputed and params.query is not None:
        raise ValueError("`query` cannot be compared with a precomputed matrix; give its similarities as `scores`")


def idle_arguments(objective: RowObjective) -> list[str]:
    """A remark on each argument that was given, and would do nothing."""
    params = objective.params
    metric = objective.metric_type
    reasons = {}
    for kind in OBJECTIVES:
        if kind.parameter not in (None, objective.parameter) and not params.is_default(kind.parameter):
            reasons[kind.parameter] = f"it belongs to the objective {kind.name!r}"
    if params.scores is None and not params.is_default("score_weight"):
        reasons["score_weight"] = "it multiplies `scores`, which is not given"
    if params.query is None and not params.is_default("relevance"):
        reasons["relevance"] = "it weighs `query`, which is not given"
    if params.at_most and params.count(1) is None:
        reasons["at_most"] = "it loosens `k`, which is not given"
    has_one_budget = params.budget is not None and not params.is_by_group("budget")
    if params.groups is not None and params.count(1) is None and has_one_budget and params.quota is None:
        reasons["groups"] = "a group's share is one of `k`, which is not given; add `k`, or a `quota`"
    if params.scale not in (None, "none") and objective.ignores_scaling:
        reasons["scale"] = f"the metric {metric.name!r} does not depend on the columns' units"
    if _names_columns(params) and len(params.ignore):
        reasons["ignore"] = "`columns`, `text` or `pairs` says which columns are used"
    if params.neighbors and metric.is_precomputed:
        reasons["neighbors"] = "a precomputed matrix is used as it is"
    elif params.neighbors and not objective.has_neighbor_graph:
        reasons["neighbors"] = f"{objective.name} does not use a neighbour graph"

    remarks = [no_effect(name, reason) for name, reason in reasons.items()]
    if params.weights is not None and objective.is_minus_a_cost and not objective.can_be_built:
        remarks.append(f"`weights` has no effect on the picks, only on their sizes: {objective.name} counts every row")
    gives_distance = params.avoid is not None or params.separation is not None
    if not (objective.compares_rows or gives_distance) and metric.name != default_metric(params).name:
        remarks.append(f"`metric` has no effect on the picks, only on their sizes: {objective.name} compares no rows")
    return remarks


def _names_columns(params: SelectParams) -> bool:
    """Whether a table's columns are named. An array's are numbered, and `ignore` applies to those too."""
    if params.text_column is not None or params.pairs is not None:
        return True
    return params.columns is not None and any(isinstance(column, str) for column in params.columns)


def no_effect(argument: str, reason: str) -> str:
    return f"`{argument}` has no effect: {reason}"
