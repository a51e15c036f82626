"""Runs pymodbus's server on loopback, as the unit 1. Arguments: the port, and `socket` or `rtu`."""

import sys

from pymodbus import FramerType
from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

tables = (
    [SimData(0, count=4000, values=False, datatype=DataType.BITS)],
    [SimData(0, count=64, values=True, datatype=DataType.BITS)],
    [SimData(0, count=1000, values=0, datatype=DataType.REGISTERS)],
    [SimData(0, count=10, values=17, datatype=DataType.REGISTERS)],
)
address = ("127.0.0.1", int(sys.argv[1]))
StartTcpServer(SimDevice(1, tables), address=address, framer=FramerType(sys.argv[2]))
