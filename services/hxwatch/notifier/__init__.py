"""The service that passes alarms on to people."""
