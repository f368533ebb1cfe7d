"""Offline runs, fits, comparisons and reports."""
