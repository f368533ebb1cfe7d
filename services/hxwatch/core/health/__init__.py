"""Steady points, the clean baseline, fouling, stability, sensors and alarms."""
