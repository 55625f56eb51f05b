"""Certificates: upper bounds on the optimum, and integer models."""
