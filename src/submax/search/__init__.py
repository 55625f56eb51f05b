"""Improvement without a proof: the walker, which suits any objective, and the engines for families of them."""
