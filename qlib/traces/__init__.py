"""Measured traffic: reading it, replaying it and fitting a model to it."""
