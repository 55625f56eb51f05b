"""The search that `auto` runs on cuts, and on any other quadratic objective without a constraint.

`search` turns the problem into a graph and spreads the work; `reduction` shrinks the graph exactly; `evolution` runs
rounds of `population` annealing on the vector kernel in `lanes`, and `recombination` joins their cuts.
`small` needs no kernel, and `hypergraph` does the same for hypergraphs, with no reduction.
"""
