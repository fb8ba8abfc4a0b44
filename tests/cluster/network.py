"""A network between the hosts, on which packets can be delayed or lost.

Each host has a TUN device, and a thread carries the packets between them. That needs none of the kernel's
optional queueing modules. A host that is cut off gets no answer at all, as when a cable is pulled.
"""

import collections
import fcntl
import os
import selectors
import socket
import struct
import threading
import time
from contextlib import suppress

_TUNSETIFF = 0x400454CA
_TUN_WITHOUT_HEADER = 0x1001
_DESTINATION = slice(16, 20)  # in an IPv4 header
_LARGEST_PACKET = 65536


class Network:
    def __init__(self):
        self.delay_seconds = 0.0  # each way
        self.cut_off = set()  # addresses
        self._devices = {}  # the descriptor of each address
        self._selector = selectors.DefaultSelector()
        threading.Thread(target=self._carry, daemon=True).start()

    def plug(self, device, address):
        """Make a device that receives this address's packets."""
        descriptor = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH", device.encode(), _TUN_WITHOUT_HEADER))
        self._devices[address] = descriptor
        self._selector.register(descriptor, selectors.EVENT_READ, address)

    def _carry(self):
        under_way = collections.deque()
        while True:
            wait = max(under_way[0][0] - time.monotonic(), 0) if under_way else 0.1
            for key, _ in self._selector.select(wait):
                try:
                    packet = os.read(key.fd, _LARGEST_PACKET)
                except OSError:  # its host is gone
                    self._selector.unregister(key.fd)
                    continue
                destination = socket.inet_ntoa(packet[_DESTINATION])
                if destination in self._devices and not self.cut_off & {key.data, destination}:
                    under_way.append((time.monotonic() + self.delay_seconds, destination, packet))
            while under_way and under_way[0][0] <= time.monotonic():
                _, destination, packet = under_way.popleft()
                with suppress(OSError):
                    os.write(self._devices[destination], packet)
