"""The service that turns readings into results, alarms and history."""
