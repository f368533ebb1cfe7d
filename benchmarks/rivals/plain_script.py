"""What a lab would write in an afternoon: paho, four CoolProp calls a message, and batched writes."""

import json
import math
import sys
import time
import urllib.request

from CoolProp.CoolProp import PropsSI
from paho.mqtt import client as paho

port, write_url = int(sys.argv[1]), sys.argv[2]
lines = []


def duty(flow, inlet, outlet):
    density = PropsSI("D", "T", inlet + 273.15, "P", 101325, "Water")
    heat_capacity = PropsSI("C", "T", (inlet + outlet) / 2 + 273.15, "P", 101325, "Water")
    return flow / 60_000 * density * heat_capacity * abs(inlet - outlet)


def take(_client, _data, message):
    x = json.loads(message.payload)
    mean = (
        duty(x["flow_hot"], x["t_hot_in"], x["t_hot_out"]) + duty(x["flow_cold"], x["t_cold_in"], x["t_cold_out"])
    ) / 2
    one, other = x["t_hot_in"] - x["t_cold_out"], x["t_hot_out"] - x["t_cold_in"]
    lmtd = one if abs(one - other) < 1e-6 else (one - other) / math.log(one / other)
    lines.append(f"thermal,rig=rig k={mean / 0.23 / lmtd},duty={mean},lmtd={lmtd} {x['time']}")


client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.on_message = take
client.connect("127.0.0.1", port)
client.subscribe("hxwatch/v1/+/readings", 1)
written_at = time.monotonic()
while True:
    client.loop(0.05)
    if len(lines) >= 1000 or (lines and time.monotonic() - written_at > 0.2):
        urllib.request.urlopen(write_url, "\n".join(lines).encode())
        lines, written_at = [], time.monotonic()
