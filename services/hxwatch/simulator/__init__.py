"""Simulated rigs, whose truth is independent of the core's correlations."""
