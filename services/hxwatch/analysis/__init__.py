"""Offline runs, comparisons and the report."""
