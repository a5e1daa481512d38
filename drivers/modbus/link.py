"""One connection to a Modbus line. It sends read requests only."""

import asyncio
import logging
import os
from typing import Self

from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerBase, FramerType
from pymodbus.pdu import ModbusPDU

from drivers.cancellation import honour_cancellation
from drivers.errors import DeviceError
from drivers.modbus.registers import Readings, RegisterMap, Request
from drivers.modbus.settings import ModbusSettings

_REFUSALS = {
    1: "illegal function; check the profile",
    2: "illegal address; check the profile and address_offset",
    3: "illegal value; the profile's max_registers may be too large",
    4: "the meter reports a failure of its own",
    6: "the meter is busy",
    10: "the gateway has no path to this unit; check the id",
    11: "the gateway got no reply from this unit; check the id and the serial line",
}


class UnitError(DeviceError):
    """One unit failed. The line and its other units may be well."""


class RefusalError(UnitError):
    """The unit replied with a Modbus exception."""


class AddressError(RefusalError):
    """The unit is there, but does not have these registers."""


class GarbledError(UnitError):
    """What came back was not the reply to this request."""


class Link:
    """Use with `async with`. Raises UnitError for one unit, DeviceError when the connection is lost."""

    def __init__(self, settings: ModbusSettings) -> None:
        # pymodbus logs every time-out with a hex dump; each is reported here with its cause instead.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._settings = settings
        self._client = _make_client(settings)
        self._client.set_max_no_responses(1_000_000)
        self._in_step: set[int] = set()
        self._refuses_gaps: set[int] = set()
        self._heard_bytes = False
        self._watch(self._client.ctx.framer)

    async def __aenter__(self) -> Self:
        try:
            connected = await self._client.connect()
        except Exception as error:  # pyserial lets termios.error through, and idna UnicodeError
            raise DeviceError(f"{self._settings.address}: cannot open it as configured: {error}") from None
        if not connected:
            raise DeviceError(f"{self._settings.address}: {_why_unreachable(self._settings)}")
        return self

    async def __aexit__(self, *_: object) -> None:
        self._client.close()

    async def poll(self, unit_id: int, registers: RegisterMap) -> Readings:
        if unit_id in self._refuses_gaps:
            return await self._poll(unit_id, registers, registers.gapless_requests)
        try:
            return await self._poll(unit_id, registers, registers.requests)
        except AddressError:
            if registers.gapless_requests == registers.requests:
                raise
        # Some meters refuse a request that crosses a register which they do not use.
        readings = await self._poll(unit_id, registers, registers.gapless_requests)
        self._refuses_gaps.add(unit_id)
        return readings

    async def _poll(self, unit_id: int, registers: RegisterMap, requests: list[Request]) -> Readings:
        if unit_id not in self._in_step and self._settings.rtu:
            await self._get_in_step(unit_id, registers)
        self._in_step.discard(unit_id)
        memory: dict[int, int] = {}
        for request in requests:
            words = await self._read(unit_id, registers.function, request)
            memory.update(enumerate(words, request.address))
        self._in_step.add(unit_id)
        return registers.decode(memory)

    async def _get_in_step(self, unit_id: int, registers: RegisterMap) -> None:
        """Make sure that no reply to an abandoned request is still to come.

        An RTU reply does not say which request it answers. But a unit replies in order, so nothing older
        can follow the reply to the marker, which is known by its length.
        """
        try:
            await self._read(unit_id, registers.function, registers.marker)
        except RefusalError:
            return

    async def _read(self, unit_id: int, function: int, request: Request) -> list[int]:
        where = f"unit {unit_id}, {request}"
        reply = await self._exchange(unit_id, function, request)
        if reply is None and self._heard_bytes:
            raise GarbledError(
                f"{where}: no valid reply; check the framing, the serial settings and the cable"
            )
        if reply is None:
            raise UnitError(
                f"{where}: no reply in {self._settings.timeout_s:g} s; check id, framing and timeout_s"
            )
        if reply.isError():
            code = reply.exception_code
            kind = AddressError if code in (1, 2, 3) else RefusalError
            raise kind(f"{where}: {_REFUSALS.get(code, f'refused with exception code {code}')}")
        if reply.function_code != function or len(reply.registers) != request.count:
            raise GarbledError(f"{where}: got the reply to another request; timeout_s may be too short")
        return list(reply.registers)

    async def _exchange(self, unit_id: int, function: int, request: Request) -> ModbusPDU | None:
        if self._settings.serial_port:
            # RTU frames are told apart by a silence of 3.5 characters, and at least 1.75 ms.
            await asyncio.sleep(max(3.5 * 11 / self._settings.baud_rate, 0.00175))
        read = self._client.read_holding_registers if function == 3 else self._client.read_input_registers
        self._heard_bytes = False
        try:
            reply = await read(request.address, count=request.count, device_id=unit_id)
        except (ModbusException, OSError):
            reply = None
        honour_cancellation()
        if reply is None and not self._client.connected:
            raise DeviceError(f"{self._settings.address}: the connection was closed")
        return reply

    def _watch(self, framer: FramerBase) -> None:
        """Note that bytes came, and keep a frame that pymodbus cannot decode from closing the line."""
        handle_frame = framer.handleFrame

        def tolerant(data: bytes, exp_devid: int, exp_tid: int) -> tuple[int, ModbusPDU | None]:
            self._heard_bytes = True
            try:
                return handle_frame(data, exp_devid, exp_tid)
            except Exception:  # its decoders for other function codes raise whatever short input causes
                return len(data), None

        framer.handleFrame = tolerant  # type: ignore[method-assign]


def _make_client(settings: ModbusSettings) -> ModbusBaseClient:
    # No retries and no reconnecting in the background: both would blur which reply is whose.
    if settings.host is not None:
        return AsyncModbusTcpClient(
            settings.host,
            port=settings.port,
            framer=FramerType.RTU if settings.rtu else FramerType.SOCKET,
            timeout=settings.timeout_s,
            retries=0,
            reconnect_delay=0,
        )
    return AsyncModbusSerialClient(
        str(settings.serial_port),
        baudrate=settings.baud_rate,
        parity=settings.parity[0].upper(),
        stopbits=settings.stop_bits,
        timeout=settings.timeout_s,
        retries=0,
        reconnect_delay=0,
    )


def _why_unreachable(settings: ModbusSettings) -> str:
    if settings.serial_port is None:
        return "cannot connect; check host and port, and that the meter has a connection to spare"
    if not os.path.exists(settings.serial_port):
        return "there is no such serial port; check serial_port and the adapter"
    if not os.access(settings.serial_port, os.R_OK | os.W_OK):
        return "no right to use this serial port; add the user to its group, usually dialout"
    return "cannot open this serial port; another program may hold it, or it refuses these settings"
