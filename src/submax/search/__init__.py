"""Improvement without a proof: a local search that suits any objective, and the engines for families of them."""
