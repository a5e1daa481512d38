"""Remarks on how a file was read."""

from pathlib import Path


class Notes:
    """One sentence a topic, so that reading a file twice says nothing twice."""

    def __init__(self, path: Path) -> None:
        self.sentences: list[str] = []
        self._name = path.name
        self._places: dict[str, int] = {}

    def add(self, text: str, topic: str | None = None) -> None:
        """Add a remark, or replace the earlier one on the same topic."""
        place = self._places.setdefault(topic or text, len(self.sentences))
        self.sentences[place : place + 1] = [f"{self._name}: {text}"]
