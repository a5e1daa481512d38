"""COMTRADE records for tests, written with `struct` and sharing no code with the reader."""

import struct
from dataclasses import dataclass, field

import numpy as np

from drivers.recordings.comtrade import open_comtrade
from drivers.recordings.settings import ReadOptions

SAMPLE_CODES = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}
START_NS = int(np.datetime64("2024-03-02T10:20:30.250000", "ns").astype(np.int64))


def three_phase(time_s, positive=20_000.0, negative=0.0, frequency_hz=50.0):
    """Stored numbers, shape (n, 3), with the given peaks of each sequence."""
    turn = 2 * np.pi * frequency_hz * np.asarray(time_s)[:, None]
    shift = 2 * np.pi / 3 * np.arange(3)
    return np.rint(positive * np.cos(turn - shift) + negative * np.cos(turn + shift))


def analog(name, unit="V", gain=0.5, offset=0, phase="", skew_us=0, limits="-32767,32767", ratio="1,1,P"):
    return f"{name},{phase},,{unit},{gain},{offset},{skew_us},{limits},{ratio}".rstrip(",")


@dataclass
class Record:
    """By default 0.2 s of a 50 Hz voltage with 2 % unbalance, at 1000 Hz."""

    stored: np.ndarray = field(default_factory=lambda: three_phase(np.arange(200) / 1000, negative=400))
    analogs: list = field(default_factory=lambda: [analog(f"U{phase}") for phase in "abc"])
    digitals: dict = field(default_factory=lambda: {"Trip": 0})
    station: str = "Station,Device,1999"
    frequency: str = "50"
    rates: list | None = None
    start: str = "02/03/2024,10:20:30.250000"
    file_type: str = "BINARY"
    tail: tuple = ("1",)
    numbers: np.ndarray | None = None
    stamps: np.ndarray | None = None

    def config(self):
        count = len(self.analogs)
        lines = [self.station, f"{count + len(self.digitals)},{count}A,{len(self.digitals)}D"]
        lines += [f"{number},{line}" for number, line in enumerate(self.analogs, 1)]
        lines += [f"{number},{name},,,0" for number, name in enumerate(self.digitals, 1)]
        lines += [self.frequency, *(self.rates or ["1", f"1000,{len(self.stored)}"])]
        return "\r\n".join([*lines, self.start, self.start, self.file_type, *self.tail, ""])

    def data(self):
        count = len(self.stored)
        numbers = np.arange(1, count + 1) if self.numbers is None else self.numbers
        stamps = np.arange(count) * 1000 if self.stamps is None else self.stamps
        states = np.array([np.broadcast_to(state, count) for state in self.digitals.values()], dtype=int)
        rows = zip(numbers, stamps, self.stored, states.reshape(-1, count).T, strict=True)
        return b"".join(self._row(*row) for row in rows)

    def _row(self, number, stamp, values, states):
        if self.file_type == "ASCII":
            return (",".join(f"{x:.12g}" for x in (number, stamp, *values, *states)) + "\r\n").encode()
        code = SAMPLE_CODES[self.file_type]
        values = values if code == "f" else map(int, values)
        words = [
            sum(int(s) << bit for bit, s in enumerate(states[at : at + 16]))
            for at in range(0, len(states), 16)
        ]
        layout = f"<II{len(self.analogs)}{code}{len(words)}H"
        return struct.pack(layout, int(number), int(stamp) % 2**32, *values, *words)

    def write(self, folder, name="record", encoding="utf-8", data=None):
        (folder / f"{name}.dat").write_bytes(self.data() if data is None else data)
        (folder / f"{name}.cfg").write_bytes(self.config().encode(encoding))
        return folder / f"{name}.cfg"

    def write_cff(self, folder, encoding="utf-8"):
        data = self.data()
        kind = "ASCII" if self.file_type == "ASCII" else f"{self.file_type}: {len(data)}"
        head = (
            f"--- file type: CFG ---\r\n{self.config()}--- file type: INF ---\r\n--- file type: HDR ---\r\n"
        )
        head += f"Free text\r\n--- file type: DAT {kind} ---\r\n"
        (folder / "record.cff").write_bytes(head.encode(encoding) + data + b"\r\n")
        return folder / "record.cff"


@dataclass
class Read:
    blocks: list
    notes: str

    @property
    def values(self):
        return np.concatenate([block.values for block in self.blocks])

    @property
    def time_ns(self):
        return np.concatenate([block.time_ns for block in self.blocks])

    @property
    def time_s(self):
        return (self.time_ns - START_NS) / 1e9

    @property
    def names(self):
        return [channel.name for channel in self.blocks[0].channels]


def read(path, **options):
    recording = open_comtrade(path, ReadOptions(**options))
    blocks = list(recording.blocks())
    return Read(blocks, "\n".join(recording.notes))
