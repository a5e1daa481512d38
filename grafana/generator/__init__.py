"""Builds the Grafana files from the InfluxDB schema, so that their names cannot drift from it."""
