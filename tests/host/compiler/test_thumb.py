"""What LLVM makes of flat functions, executed on emulated Cortex-M0 and M33 processors."""

import importlib.util
import itertools
from random import Random

import pytest

import steadyloop
from steadyloop_host.compiler import flat, thumb
from support.laws import NAMES, extreme_design, extreme_inputs
from support.lowered import loaded, signed, stepper

pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("llvmlite"), reason="llvmlite is not installed"),
    pytest.mark.parametrize("arch", thumb.TARGETS),
]


def compiled(source, arch, offset=0):
    return loaded(flat.functions(source, "law.py").values(), arch, offset)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_each_law_gives_cpythons_outputs_and_words_at_the_extremes(name, arch):
    random, kind = Random(name + arch), steadyloop.law_class(name)
    for _ in range(4 if name == "schedule" else 12):
        keywords = extreme_design(name, random)
        law, other = kind(**keywords), kind(**extreme_design(name, random, like=keywords))
        parts = [law, law.law] if name == "schedule" else [law]
        step = stepper(arch, *(type(part).step for part in parts))
        for change, *arguments in (
            (int,),
            (law.adopt, other),
            (law.resume, random.choice((0, 65535, 30000))),
            (law.limit_counts, *sorted(random.sample(range(65536), 2))),
            (law.feed_counts, random.randint(-65535, 65535)),
        ):
            change(*arguments)
            for r, y in extreme_inputs(random, 25):
                found = step([part.w for part in parts], r, y)
                assert found == (law.step(r, y), [part.w for part in parts]), keywords


def test_division_floors_as_pythons_does_for_every_size_and_sign(arch):
    random = Random(0)
    edges = [0, 1, 2, 3, 15, 16, 65535, 65536, 65537, 2**30, 2**31 - 1]
    numbers = [*edges, *(random.getrandbits(bits) for bits in range(1, 32))]
    numbers += [-number for number in numbers] + [-(2**31)]
    _, divide = compiled("def f(a, b): return a // b", arch)
    for a, b in itertools.product(numbers, filter(None, numbers)):
        assert divide(a, b) == signed(a // b), (a, b)


@pytest.mark.parametrize(
    "body",
    [
        "return a * b - (a << 3) + (-b >> 2) + (~a & 0xF0 | b ^ 5)",
        "return a // 8 + a // 7 + a % 16 + a % -3",
        "return (a < b) + 2 * (a >= b) + 4 * (-3 < a <= b) + 8 * (not a) + 16 * int(a != b)",
        "return (a and b) + 3 * (a or b or 9) + (a if a > b else -b)",
        "return min(a, b) - 2 * max(a, 4) + abs(b)",
        "a, b = b, a - b\n if a > 0 and not b < 0: a = 1\n elif a or b: a += 2\n else: a = 7\n return a",
        "for k in range(a & 7, 9):\n  if k == 2: continue\n  if k == b: break\n  a += k\n return a + k",
        "n = 0\n while a > 0:\n  a >>= 1\n  n += LIMIT\n return n",
    ],
)
def test_statements_and_operators_mean_what_they_do_in_python(body, arch):
    source = f"ONE = const(1)\nLIMIT = const(ONE << 4)\ndef f(a, b):\n {body}"
    scope = {"const": int}
    exec(source, scope)
    _, call = compiled(source, arch)
    for a, b in itertools.product((-70_000, -8, -1, 0, 1, 5, 99_999), repeat=2):
        assert call(a, b) == signed(scope["f"](a, b)), (a, b)


@pytest.mark.parametrize("offset", [0, 4, 0x1234])
def test_the_code_runs_wherever_it_is_put(arch, offset):
    source = """
def f(at):
    ptr16(at)[1] = ptr8(at)[0] - 2
    volatile32(at)[1] = here()
    return call(address(g), uint(-1) >> 28) + g(1)
@cold
def g(x):
    return 3 * x
"""
    cpu, call = compiled(source, arch, offset)
    cpu.write(cpu.data, b"\1\2\3\4")
    assert call(cpu.data) == 48
    assert cpu.read(cpu.data, 8) == b"\1\2\xff\xff" + (cpu.code + offset).to_bytes(4, "little")


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("return a / 2", "`a / 2` cannot"),
        ("return 0.5", "`0.5` cannot"),
        ("return print(a)", r"`print\(a\)` cannot"),
        ("return elsewhere", "`elsewhere` cannot"),
        ("raise ValueError", "`raise ValueError` cannot"),
        ("return a[0]", "`a` is not a pointer"),
        ("return 0x100000000", "4294967296 does not fit 32 bits"),
    ],
)
def test_anything_else_is_refused_by_file_and_line(arch, line, reason):
    with pytest.raises(flat.NotFlat, match=rf"^law\.py, line 3: {reason}"):
        compiled(f"def f(a):\n a += 1\n {line}", arch)
