"""The live service: devices, the pipeline, the store, InfluxDB and the page, each at its own pace."""

from monitor.service.service import Service

__all__ = ["Service"]
