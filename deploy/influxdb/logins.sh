#!/bin/sh
# Runs once, at InfluxDB's first start. Logins of the 1.x kind are the only scoped ones whose secret can be chosen.
set -eu
bucket=$DOCKER_INFLUXDB_INIT_BUCKET_ID
influx v1 auth create --username writer --password "$INFLUX_WRITE_PASSWORD" --read-bucket "$bucket" --write-bucket "$bucket"
influx v1 auth create --username reader --password "$INFLUX_READ_PASSWORD" --read-bucket "$bucket"
# DELETE, which `hxwatch recompute` uses, may not find the bucket by its automatic mapping alone.
influx v1 dbrp create --db hxwatch --rp autogen --default --bucket-id "$bucket" || echo "The automatic mapping stays."
