"""Real servers, processes and rigs for the tests and the benchmarks."""
