"""Simulated rigs, with film laws, sensor errors and faults that the processor is not told about."""
