"""Numerical tools that know nothing of queues."""
