"""Topics, message types and the MQTT session."""
