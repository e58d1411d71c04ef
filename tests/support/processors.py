"""Bare processors, emulated: one interface to Unicorn's Arm and RISC-V, and to LabWired's Xtensa.

A processor calls a function by its chip's C convention. The function may call back through `gate(n)`:
the test then answers in Python, as the nth function of a library would.
"""

import faulthandler
import json
import os
import struct
import tempfile
from pathlib import Path

import pytest

GATES = 64
_MOST = 200_000  # instructions in one call


class Crash(Exception):
    """The code did something that would have stopped the chip."""


class _Unicorn:
    code, data = 0x2000_0000, 0x2002_0000
    _stack = 0x2004_0000

    def __init__(self, arch):
        self._unicorn = unicorn = pytest.importorskip("unicorn")
        if arch.startswith("rv32"):
            names = unicorn.riscv_const
            self._cpu = unicorn.Uc(unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV32)
            self._cpu.ctl_set_cpu_model(names.UC_CPU_RISCV32_SIFIVE_E31)  # RV32IMAC, with no FPU
            self._arguments = [names.UC_RISCV_REG_A0 + k for k in range(4)]
            self._sp, self._link, self._pc = (
                getattr(names, f"UC_RISCV_REG_{name}") for name in ("SP", "RA", "PC")
            )
            self._thumb, back = 0, bytes.fromhex("67800000")  # ret
        else:
            names = unicorn.arm_const
            self._cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
            self._cpu.ctl_set_cpu_model(
                names.UC_CPU_ARM_CORTEX_M0 if arch == "armv6m" else names.UC_CPU_ARM_CORTEX_M33
            )
            self._arguments = [names.UC_ARM_REG_R0 + k for k in range(4)]
            self._sp, self._link, self._pc = names.UC_ARM_REG_SP, names.UC_ARM_REG_LR, names.UC_ARM_REG_PC
            self._thumb, back = 1, bytes.fromhex("70477047")  # bx lr
        self._gates = self.code - 0x1000
        self._end = self._gates + 4 * GATES
        if os.name == "nt":  # There Unicorn gets its memory by handling faults, which pytest would report.
            faulthandler.disable()
        self._cpu.mem_map(self._gates, self._stack - self._gates)
        self.write(self._gates, back * (GATES + 1))
        self._cpu.hook_add(unicorn.UC_HOOK_CODE, self._on_gate, begin=self._gates, end=self._end - 1)

    def gate(self, number):
        return self._gates + 4 * number + self._thumb

    def read(self, address, size):
        return bytes(self._cpu.mem_read(address, size))

    def write(self, address, data):
        self._cpu.mem_write(address, data)

    def call(self, address, arguments, answer=None):
        cpu, self._answer = self._cpu, answer
        for register, value in zip(self._arguments, arguments, strict=False):
            cpu.reg_write(register, value & 0xFFFFFFFF)
        cpu.reg_write(self._sp, self._stack)
        cpu.reg_write(self._link, self._end + self._thumb)
        try:
            cpu.emu_start(address | self._thumb, self._end, count=_MOST)
        except self._unicorn.UcError as error:
            raise Crash(f"{error}, near {cpu.reg_read(self._pc):#x}") from None
        if (cpu.reg_read(self._pc), cpu.reg_read(self._sp)) != (self._end, self._stack):
            raise Crash("it did not return, or not with its stack")
        return cpu.reg_read(self._arguments[0])

    def _on_gate(self, cpu, address, *_):
        result = self._answer((address - self._gates) // 4, *map(cpu.reg_read, self._arguments))
        for register in self._arguments:  # A real function may spoil these.
            cpu.reg_write(register, 0xDEADBEEF)
        cpu.reg_write(self._arguments[0], result & 0xFFFFFFFF)


class _Xtensa:
    """LabWired has no breakpoints, so the code waits for the test in a loop, until a7 is not 0."""

    _start, code, data = 0x4037_8000, 0x4037_9000, 0x3FCA_0000
    _stack = 0x3FCC_0000
    _WAIT = bytes.fromhex("72a000 16c7ff")  # movi a7, 0; beqz a7, .
    _CALLER = _WAIT + bytes.fromhex("e00700 c6fcff")  # callx8 a7; j the start
    _GATE = bytes.fromhex("364100") + _WAIT + bytes.fromhex("900000")  # entry a1, 32; retw

    def __init__(self):
        labwired = pytest.importorskip("labwired")
        program = self._CALLER + self._GATE * GATES
        header = struct.pack("<HHIIIIIHHHHHH", 2, 94, 1, self._start, 52, 0, 0, 52, 32, 1, 40, 0, 0)
        segment = struct.pack("<8I", 1, 84, self._start, self._start, len(program), len(program), 5, 4)
        with tempfile.TemporaryDirectory() as folder:
            elf = Path(folder, "caller.elf")
            elf.write_bytes(b"\x7fELF\1\1\1".ljust(16, b"\0") + header + segment + program)
            self._cpu = labwired.Machine(str(elf))
        # It wakes in the boot ROM. Start it in the caller, with register windows on.
        state = json.loads(self._cpu.snapshot())
        state["cpu"] |= {"pc": self._start, "ps": 0x4000F}
        self._cpu.restore(json.dumps(state))
        self._cpu.write_register(1, self._stack)
        self._cpu.step(2)

    def gate(self, number):
        return self._start + len(self._CALLER) + len(self._GATE) * number

    def read(self, address, size):
        return bytes(self._cpu.read_memory(address, size))

    def write(self, address, data):
        self._cpu.write_memory(address, data)

    def call(self, address, arguments, answer=None):
        cpu = self._cpu
        for register, value in (*enumerate(arguments, 10), (7, address)):
            cpu.write_register(register, value & 0xFFFFFFFF)
        for _ in range(_MOST // 16):
            try:
                cpu.step(16)
            except RuntimeError as error:
                raise Crash(f"{error}, near {cpu.get_pc():#x}") from None
            if cpu.get_pc() == self._start + 3:
                return cpu.read_register(10)
            number, within = divmod(cpu.get_pc() - self.gate(0), len(self._GATE))
            if 0 <= number < GATES and within == 6:
                result = answer(number, *map(cpu.read_register, range(2, 6)))
                cpu.write_register(2, result & 0xFFFFFFFF)
                cpu.write_register(7, 1)
        raise Crash("it did not return")


def processor(arch):
    """A processor for `arch`, as mpy-cross names it. `code` and `data` are where its free memory starts."""
    return _Xtensa() if arch == "xtensawin" else _Unicorn(arch)
