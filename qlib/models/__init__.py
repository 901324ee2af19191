"""Distributions, arrival processes, queues and networks: immutable, and checked when made."""
