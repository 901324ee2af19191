"""Simulation, which shares no code with the analysis that it checks."""
