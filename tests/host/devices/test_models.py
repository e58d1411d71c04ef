"""The models of parts, under drivers that are not ours; and the interface for a user's own."""

import pytest

from steadyloop_host import GPIODevice, I2CDevice, SPIDevice, Wiring
from steadyloop_host.devices import ds18b20, max6675
from steadyloop_host.pins.rig import check_devices
from steadyloop_sim import InputError
from support.micropython import new_pico
from support.wires import Bench


@pytest.fixture(scope="module")
def pico():
    pico = new_pico(firmware=False)
    pico.exec("import time\nfrom machine import I2C, SPI, Pin, SoftI2C, SoftSPI, time_pulse_us")
    return pico


def test_micropythons_own_driver_finds_reads_and_sets_the_probe(pico):
    bench = Bench(pico, ds18b20.Model(onewire=22), y=-10.07)
    pico.exec(
        "import ds18x20, onewire\nprobe = ds18x20.DS18X20(onewire.OneWire(Pin(22)))\n[rom] = probe.scan()"
    )
    assert pico.repl.eval("bytes(rom)") == ds18b20.Model.rom

    def converted(seconds):
        return pico.repl.eval(f"(probe.convert_temp(), time.sleep({seconds}), probe.read_temp(rom))[2]")

    assert [converted(0.3), converted(0.45)] == [85, -10.0625]
    pico.exec("probe.write_scratch(rom, b'\\x00\\x00\\x1f')")
    assert converted(0.1) == -10
    bench.set(20, "bad-crc")
    with pytest.raises(Exception, match="CRC error"):
        converted(0.1)
    bench.set(20, "power-loss")
    assert converted(0.1) == 85
    bench.set(20, "open")
    assert pico.repl.eval("probe.scan()") == []


@pytest.mark.parametrize(("bus", "cs"), [("SPI(0, ", 5), ("SoftSPI(", 9)])
def test_a_converter_that_is_read_too_often_never_finishes_a_conversion(pico, bus, cs):
    bench = Bench(pico, max6675.Model(sck=2, miso=4, cs=cs), y=100)
    pico.exec(
        f"spi, cs = {bus}sck=Pin(2), mosi=Pin(3), miso=Pin(4)), Pin({cs}, Pin.OUT, value=1)\n"
        "def read(ms):\n    time.sleep_ms(ms); cs(0); data = spi.read(2); cs(1)\n"
        "    return int.from_bytes(data, 'big') / 32"
    )
    assert pico.repl.eval("read(230)") == 100
    bench.set(200.3)
    assert pico.repl.eval("[read(100), read(100), read(100), read(230)]") == [100, 100, 100, 200.25]


class Registers:
    """The first byte picks one, and the rest are written to it."""

    kept = b""

    def receive(self, sent):
        self.kept = sent if sent[1:] else self.kept


class OnI2C(Registers, I2CDevice):
    def reply(self, sent):
        return bytes([self.address, sent[0], round(self.y)])


class OnSPI(Registers, SPIDevice):
    def reply(self, sent):
        return b"\0" + sent[:1] + bytes([round(self.y)])


@pytest.mark.parametrize(("bus", "sda"), [("I2C(0, ", 0), ("SoftI2C(", 20)])
def test_two_parts_of_a_users_share_an_i2c_bus(pico, bus, sda):
    first, second = (OnI2C(address, sda=sda, scl=sda + 1) for address in (0x48, 0x4D))
    Bench(pico, first, second, y=0xA5)
    pico.exec(f"i2c = {bus}sda=Pin({sda}), scl=Pin({sda + 1}))\ni2c.writeto_mem(0x4D, 1, b'\\x60\\x81')")
    assert pico.repl.eval("i2c.scan()") == [0x48, 0x4D]
    assert (first.kept, second.kept) == (b"", b"\x01\x60\x81")
    assert pico.repl.eval("[i2c.readfrom_mem(at, 7, 4) for at in (0x4D, 0x48)]") == [
        b"\x4d\7\xa5\xff",
        b"\x48\7\xa5\xff",
    ]
    first.present = False
    with pytest.raises(Exception, match="OSError"):
        pico.exec("i2c.readfrom(0x48, 1)")


@pytest.mark.parametrize(
    ("bus", "cs", "mode"), [("SPI(1, ", 13, 0), *(("SoftSPI(", 14 + mode, mode) for mode in range(4))]
)
def test_a_users_part_on_spi_answers_what_it_was_sent(pico, bus, cs, mode):
    part = OnSPI(sck=10, mosi=11, miso=12, cs=cs, mode=mode)
    Bench(pico, part, y=0xA5)
    pico.exec(
        f"spi = {bus}polarity={mode >> 1}, phase={mode & 1}, sck=Pin(10), mosi=Pin(11), miso=Pin(12))\n"
        f"cs, data = Pin({cs}, Pin.OUT, value=1), bytearray(b'\\x96\\x01\\x02\\x03')\n"
        "cs(0); spi.write_readinto(data, data); cs(1)"
    )
    assert (pico.repl.eval("bytes(data)"), part.kept) == (b"\0\x96\xa5\0", b"\x96\1\2\3")


def test_a_users_part_on_plain_pins_answers_in_time(pico):
    class Sonar(GPIODevice):
        def edge(self, pin, level):
            if pin == self.trigger and not level:
                self.after(400e-6, self.drive, self.echo, 1)
                self.after(400e-6 + 58e-6 * self.y, self.drive, self.echo, 0)

    Bench(pico, Sonar(trigger=26, echo=27), y=20)
    pico.exec("trigger, echo = Pin(26, Pin.OUT, value=1), Pin(27, Pin.IN)")
    assert pico.repl.eval("(trigger(0), time_pulse_us(echo, 1))[1]") == pytest.approx(1160, abs=5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [OnI2C(0x48, sda=0, scl=0)], "give each a GPIO of its own"),
        (lambda: [OnI2C(0x48, sda=0, scl=31)], "OnI2C: scl is 31; make it at most 29"),
        (lambda: [OnI2C(0x48, sda=0, scl=1)] * 2, "two parts on GPIO 0 have the address 0x48"),
        (lambda: [OnI2C(0x48, sda=8, scl=9)], "wiring.pwm and OnI2C.scl are both GPIO 9"),
        (lambda: [OnSPI(sck=2, cs=5), OnSPI(sck=2, cs=5)], "OnSPI.cs and OnSPI.cs are both GPIO 5"),
        (lambda: [OnI2C], "give an object of a GPIODevice"),
        (lambda: OnI2C(0x48, sda=0, scl=1), "give a list of models"),
    ],
)
def test_a_part_that_is_badly_wired_is_refused_by_its_pin(make, message):
    with pytest.raises(InputError, match=message):
        check_devices(Wiring(pwm=9), make())
