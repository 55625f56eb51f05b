"""The search that `auto` runs on facility location, medoids and 0/1 coverage, under any constraint but a `Matroid`.

`lists` keeps for each point only the candidates that could serve it in a good set; `swap_search` anneals on those
lists; `crossover` takes the better of two sets region by region; `lagrangian_core` finds the candidates that the
relaxation favours; and `search` runs rounds of all these.

`dense_swaps` and `dense_search` do without kernels, for `select` on few rows.
"""
