"""Queues in tandem, solved node by node (chapter 17)."""
