"""Puts pyprofibus's dummy slave on a pseudo-terminal. Arguments: the link to make, the address."""

import os
import sys
import tty

from pyprofibus.fdl import FdlTelegram
from pyprofibus.phy_dummy import CpPhyDummySlave

ours, theirs = os.openpty()
tty.setraw(theirs)
os.symlink(os.ttyname(theirs), sys.argv[1])
slave = CpPhyDummySlave()
pending = bytearray()
while True:
    pending += os.read(ours, 512)
    while len(pending) >= 6 and len(pending) >= (size := FdlTelegram.getSizeFromRaw(pending)):
        frame, pending = pending[:size], pending[size:]
        if FdlTelegram.fromRawData(frame).da == int(sys.argv[2]):
            slave.sendData(frame, True)
            os.write(ours, slave.pollData())
