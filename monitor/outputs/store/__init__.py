"""The local store: one SQLite file that the service writes and anything else may read."""

from monitor.outputs.store.database import StoreError
from monitor.outputs.store.reader import StoreReader
from monitor.outputs.store.writer import Batch, Store, check_store

__all__ = ["Batch", "Store", "StoreError", "StoreReader", "check_store"]
