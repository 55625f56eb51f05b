"""Constraints that were squared into a QUBO, and several budgets. Every tool has one thread and equal time."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["NUMBA_NUM_THREADS"] = "1"

import itertools
import statistics

import numpy as np
import penalty_models as models
import scipy.sparse as sp
from common import header, main, row, timed
from families import annealer
from scipy.optimize import LinearConstraint, milp

import submax

#: The penalty weights, as multiples of one that is just about enough.
FACTORS = (1, 3, 30)


def by_highs(problem, seconds):
    """HiGHS on the constrained problem itself, with a variable for each product. None if it finds no solution."""
    n = problem.costs.shape[0]
    pairs = sp.triu(problem.costs + problem.costs.T, 1, format="coo")
    first, second = (sp.eye_array(n, format="csr")[ends] for ends in (pairs.row, pairs.col))
    both = sp.eye_array(pairs.nnz, format="csr")
    dear, cheap = np.flatnonzero(pairs.data > 0), np.flatnonzero(pairs.data < 0)
    rows = [
        LinearConstraint(
            sp.hstack([problem.rows, sp.csr_array((len(problem.low), pairs.nnz))]), problem.low, problem.high
        ),
        LinearConstraint(sp.hstack([first + second, -both], format="csr")[dear], ub=1),
        *(LinearConstraint(sp.hstack([-end, both], format="csr")[cheap], ub=0) for end in (first, second)),
    ]
    if problem.forbidden is not None:
        ends = [sp.eye_array(n, format="csr")[own] for own in problem.forbidden.nonzero()]
        rows.append(LinearConstraint(ends[0] + ends[1], ub=1))
    found = milp(
        np.append(problem.costs.diagonal(), pairs.data),
        constraints=rows,
        integrality=np.arange(n + pairs.nnz) < n,
        bounds=(0, 1),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return None if found.x is None else found.x[:n].round()


def costs_of(problem, answers):
    """Infinite where an answer breaks a constraint."""
    return [problem.cost(x) if x is not None and problem.is_feasible(x) else np.inf for x in answers]


def summary(costs, best):
    """The mean gap of the valid answers in percent, and how many were invalid."""
    gaps = [100 * (cost - best) / (abs(best) or 1) for cost in costs if cost < np.inf]
    if not gaps:
        return "invalid"
    mean = f"{statistics.mean(gaps):.2f}" if best else "valid"
    return mean + (f" ({len(costs) - len(gaps)} of {len(costs)} invalid)" if len(gaps) < len(costs) else "")


def compare(args, cases):
    header("problem", "variables", "seconds", "submax", "its worst", "dwave SA", "HiGHS on the original")
    for problem, seconds in cases:
        ours, theirs = [], []
        for seed, factor in enumerate(FACTORS * max(1, args.seeds // 2)):
            matrix, original = problem.qubo(factor, seed)
            f = -submax.QUBO(matrix)
            if not seed:
                submax.maximize(f, effort=0.05)
            ours.append(original(submax.maximize(f, time_limit=seconds, seed=seed).indices))
            theirs.append(original(annealer(f, None, seconds, seed)))
        ours, theirs, highs = (costs_of(problem, own) for own in (ours, theirs, [by_highs(problem, seconds)]))
        best = min(ours + theirs + highs) if problem.best is None else problem.best
        row(problem.name, f.n, seconds, *(summary(own, best) for own in (ours, [max(ours)], theirs, highs)))


def knapsacks(args):
    """percent above the best known value; with fewer than all of a problem's limits, the best that any tool found"""
    values, weights, limits = next(models.chu_beasley(args, "mknapcb1"))
    cases = [
        (models.knapsack("mknapcb1, 1 limit", values, weights[:1], limits[:1]), 1),
        (models.quadratic_knapsack(args, "jeu_100_25_1", 18558), 1),
        (models.quadratic_knapsack(args, "jeu_200_50_2", 211130), 1),
        (models.knapsack("mknapcb1, 2 limits", values, weights[:2], limits[:2]), 2),
        (models.knapsack("mknapcb1, 5 limits", values, weights, limits, 24381), 2),
        (models.knapsack("mknapcb5, 10 limits", *next(models.chu_beasley(args, "mknapcb5")), 59187), 2),
    ]
    compare(args, cases)


def assignments(args):
    """percent above the optimum"""
    cases = [models.assignment(args, "tai20a", 703482), models.assignment(args, "nug30", 6124)]
    cases += [models.tour(args, "fri26", 937), models.tour(args, "dantzig42", 699)]
    compare(args, [(problem, 2) for problem in cases])


def colourings(args):
    """whether the colouring is valid"""
    sizes = [("le450_5c", 5), ("le450_15a", 16), ("le450_15a", 15)]
    compare(args, [(models.colouring(args, *size), 10) for size in sizes])


def others(args):
    """generated problems; percent above the best that any tool found"""
    compare(args, [(problem, 1) for problem in models.generated(0)])


def generated_knapsack(n, m, tightness, seed):
    """By Chu and Beasley's recipe."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 1001, (m, n)).astype(float)
    return np.floor(weights.mean(axis=0) + 500 * rng.random(n)), weights, np.floor(tightness * weights.sum(axis=1))


def budgets(args):
    """the default call: percent below the best value of any run, which include 10 s of HiGHS and of submax"""
    header("problems", "items", "budgets", "submax", "its seconds", "HiGHS in that time", "HiGHS in 10 s", "greedy")
    families = {
        name: list(itertools.islice(models.chu_beasley(args, name), 0, 30, 10)) for name in ("mknapcb1", "mknapcb5")
    }
    for n in (100, 500):
        families[f"generated, {n}"] = [generated_knapsack(n, 30, share, n) for share in (0.25, 0.5, 0.75)]
    for name, problems in families.items():
        gaps, seconds = [], []
        for values, weights, limits in problems:
            f, rules = submax.Modular(values), [submax.Budget(*own) for own in zip(weights, limits)]
            longer = submax.maximize(f, rules, time_limit=10, seed=args.seeds).value
            runs = [timed(submax.maximize, f, rules, seed=seed) for seed in range(args.seeds)]
            seconds.append(statistics.mean(own for _, own in runs))
            problem = models.knapsack(name, values, weights, limits)
            highs = [max(0, -own) for own in costs_of(problem, [by_highs(problem, t) for t in (seconds[-1], 10)])]
            ours = [result.value for result, _ in runs]
            found = np.array([statistics.mean(ours), *highs, submax.maximize(f, rules, method="greedy").value])
            gaps.append(100 * (1 - found / max(longer, *ours, *highs)))
        ours, *others = (f"{gap:.3f}" for gap in np.mean(gaps, axis=0))
        row(name.split(",")[0], *weights.shape[::-1], ours, statistics.mean(seconds), *others)


if __name__ == "__main__":
    parts = [knapsacks, assignments, colourings, others, budgets]
    main({part.__name__: part for part in parts}, __doc__)
