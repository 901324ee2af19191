"""Exact and approximate solutions, one module for each method."""
