"""Stand-ins for pins and buses under CPython, and a bench for a part's model with no plant behind it."""

from steadyloop_host.devices.ds18b20 import crc8


class Pin:
    IN, OUT, PULL_UP, IRQ_RISING, IRQ_FALLING = range(5)

    def __init__(self):
        self.level, self.handler = 0, None

    def __call__(self, level=None):
        self.level = self.level if level is None else level
        return self.level

    def init(self, *_, value=None):
        self(value)

    def irq(self, handler, trigger, **_):
        self.handler = handler


class Spi:
    def __init__(self, frame):
        self.frame, self.reads = frame, 0

    def readinto(self, buffer):
        self.reads += 1
        buffer[:] = self.frame.to_bytes(len(buffer), "big")


class Adc:
    def __init__(self, level=0):
        self.level = level

    def read_u16(self):
        return self.level


class OneWire:
    """It holds one probe's scratchpad, and keeps the commands that were sent."""

    crc8 = staticmethod(crc8)

    def __init__(self, degrees):
        self.present, self.sent = True, []
        self.hold(degrees)

    def hold(self, degrees, byte6=0x10, alarm=0x7F, setting=0x7F):
        pad = round(16 * degrees).to_bytes(2, "little", signed=True) + bytes(
            [alarm, 0x80, setting, 255, byte6, 16]
        )
        self.pad = pad + bytes([crc8(pad)])

    def reset(self):
        return self.present

    def write(self, data):
        self.sent += data

    def writebyte(self, byte):
        self.sent.append(byte)

    def readinto(self, buffer):
        buffer[:] = self.pad


class Bench:
    """Set its `y` and `fault` by hand."""

    def __init__(self, pico, *devices, y=0.0):
        self.mcu, self.y, self.fault, self.u, self.devices = pico.mcu, y, None, None, devices
        for device in devices:
            device.attach(self)
        self.set(y)

    def set(self, y, fault=None):
        self.y, self.fault = y, fault
        for device in self.devices:
            device.update()

    def read(self, at=None):
        return self.y

    def write(self, u):
        self.u = u
