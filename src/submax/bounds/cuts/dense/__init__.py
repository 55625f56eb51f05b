"""Cuts of up to a few hundred nodes: the semidefinite bound with inequalities on all pairs, and branching on it.

With sides s of +1 and -1, a cut of the weights W is worth (sum(W) - s'Ws) / 4. So all here minimizes s'Ws.
"""
