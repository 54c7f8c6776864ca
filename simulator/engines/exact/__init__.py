"""Exact probabilities, from density matrices and without any clock."""
