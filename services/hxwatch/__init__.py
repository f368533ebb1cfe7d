"""A monitor for heat-exchanger test loops.

The public interface is the command line, the rig file, the MQTT topics, the stored fields, the HTTP API
and the driver entry point. Every Python module in this package is private.
"""

__version__ = "0.1.0"
