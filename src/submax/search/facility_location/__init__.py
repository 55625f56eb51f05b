"""The search that `auto` runs on facility location, medoids and 0/1 coverage, under any constraint but a `Matroid`.

`lists` keeps for each point only the candidates that could serve it in a good set; `moves` anneals on those lists;
`crossing` takes the better of two sets region by region; `guide` uses the Lagrangian multipliers to find the promising
candidates; and `search` runs rounds of all these.
"""
