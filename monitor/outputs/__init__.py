"""Where results go: the store, InfluxDB, the terminal, the page and the report."""
