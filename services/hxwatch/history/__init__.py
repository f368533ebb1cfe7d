"""InfluxDB and SQLite behind one small interface."""
