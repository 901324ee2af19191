"""Queues whose customers come in Poisson batches (chapter 7)."""
