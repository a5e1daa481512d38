"""Power meters read over Modbus TCP, RTU, or RTU over TCP."""
