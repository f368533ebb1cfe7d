"""The service that sends alarms on, through Apprise."""
