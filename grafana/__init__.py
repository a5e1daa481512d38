"""Grafana's provisioning files and dashboards, and the code that writes them. See docs/grafana.md."""
