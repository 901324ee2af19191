"""Open and closed networks of product form (chapters 12 and 13)."""
