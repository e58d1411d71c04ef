"""The inliner: what it writes is up to date, means what its source means, and it says what it cannot take."""

import copy
import textwrap
from ast import literal_eval
from pathlib import Path
from random import Random

import pytest

from steadyloop import PID
from steadyloop_host.link import shipping
from steadyloop_sim import InputError, load_scenario, simulate
from steadyloop_sim.inliner import board_source, flatten, from_parts
from steadyloop_sim.inliner.generate import GENERATED, generated_modules
from steadyloop_sim.inputs.user_code import load_object
from support.laws import UNITS, extreme_inputs
from support.micropython import run_on_unix

EXAMPLE = Path(__file__).parents[3] / "examples/parts_law.py"
GAINS = {"kp": 2.0, "ki": 1.8, "tf": 0.1, "slew": 20.0, **UNITS}
HEAD = """\
from typing import Annotated
from steadyloop import IntegerLaw
from steadyloop.laws.fixed_point import build, units
from steadyloop.parts import *
class State(Loop):
    k: Setting
    a: Signed
    b: Signed
    ring: Annotated[list[Signed], 4]
def bump(s, by=1):
    s.a = (s.a + by) & 1023
    return s.a
def pair(x, y):
    if x > y:
        return y, x
    return x, y
def step(s: State, r: int, y: int) -> int:
"""
TAIL = """
@runs(step)
class Mine(IntegerLaw):
    def __init__(self):
        units(self, 1, (0, 1), (0, 1))
        build(self, [3])
"""
FIRST_LINE = HEAD.count("\n") + 1


def law_from(body, folder, head=HEAD, tail=TAIL):
    file = folder / "mine.py"
    file.write_text(head + textwrap.indent(textwrap.dedent(body).strip(), "    ") + tail)
    return load_object(str(file), "class", "Mine")


def assert_the_same(kind, steps=60):
    law, twin, flat, random = kind(), kind(), flatten(kind), Random(0)
    for _ in range(steps):
        r, y = random.randrange(9), random.randrange(9)
        assert (flat.step(twin, r, y), twin.w) == (law.step(r, y), law.w), flat.source


def test_the_generated_kernels_are_up_to_date():
    found = {path.name: path.read_text() for path in GENERATED.glob("[!_]*.py")}
    assert found == generated_modules(), "run `python -m steadyloop_sim.inliner`"


@pytest.mark.parametrize(
    "body",
    [
        "return s.a + bump(s, r) * 3 - s.a",
        "x = s.a\nbump(s)\nreturn x",
        "s.a, s.b = s.b + r, s.a\nr, y = y, r\nreturn r * 9 + y",
        "if r > 4 and bump(s) & 1:\n    return 1\nif y > 4 or bump(s, by=5) & 2:\n    return 2\nreturn 3",
        "low, high = pair(r, y)\nreturn high * 9 + low + r",
        "x = s.ring[1]\ns.ring[r & 3] = y\nreturn x + s.ring[1]",
        "s.ring[bump(s) & 3] = s.a\nreturn s.ring[0]",
        "k = s.a & 3\ns.ring[k] += bump(s)\ns.ring[s.a & 3] += within(r, 3)\nreturn s.ring[0]",
        "x = r\nk = 0\nwhile k < y:\n    k += 1\n    r += x\n    z = k * 2\n    s.b = z\nreturn r",
        "x = s.a + 1\nwhile y:\n    y -= 1\n    s.b = x\n    bump(s)\nreturn clamp(r, s.k, 5)",
        "x = r\nif y > 3:\n    r = 0\nreturn counts(x - 4) + r + (y < 2)",
    ],
)
def test_the_flat_function_keeps_pythons_order_of_events(body, tmp_path):
    assert_the_same(law_from(body, tmp_path))


def test_so_it_does_for_programs_written_at_random(tmp_path):
    random = Random(1)

    def value(depth=0):
        if depth > 1 or random.random() < 0.3:
            return random.choice(("r", "y", "x", "z", "s.a", "s.b", "s.k", "0", "1", "5", "s.ring[x & 3]"))
        a, b = value(depth + 1), value(depth + 1)
        forms = (f"({a} + {b})", f"({a} - {b})", f"({a} * {b})", f"({a} | {b})", f"int({a} < {b})", f"-{a}")
        return random.choice((*forms, f"bump(s, {a})", f"within({a}, 7)", f"clamp({a}, 2, {b})"))

    def block(depth):
        for k in range(random.randint(1, 4)):
            target = random.choice(("r", "y", "x", "z", "s.a", "s.b", "s.ring[y & 3]", "s.ring[2]"))
            match random.randrange(6 if depth < 2 else 3):
                case 0:
                    yield f"{target} = {value()} & 255"
                case 1:
                    yield from (f"t{depth}{k} = {value()}", "bump(s)", f"{target} = t{depth}{k} & 255")
                case 2:
                    yield random.choice(("x, z = pair(z, r)", "x = y", "z = x", "r, y = y, z"))
                case 3:
                    yield from (f"n{depth} = 2", f"while n{depth}:", f"    n{depth} -= 1")
                    yield from (f"    {line}" for line in block(depth + 1))
                case _:
                    for head in (f"if {value()} {random.choice(('and', 'or', '>'))} {value()}:", "else:"):
                        yield from (head, *(f"    {line}" for line in block(depth + 1)))

    for _ in range(40):
        assert_the_same(law_from("\n".join(["x = z = 3", *block(0), f"return {value()}"]), tmp_path), 12)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("r = r * 0.5", "must be an integer"),
        ("r = r / 2", "use >> or //"),
        ("r = abs(r)", "use magnitude"),
        ("r = r + 0x40000000", "2^30"),
        ("r = 1 if y else 2", "if statement"),
        ("r = r or y", "test of an if"),
        ("r = int(0 < r < y)", "two integers"),
        ("for k in range(3): r += k", "while loop"),
        ("s.k = r", "only the constructor"),
        ("r = s.c", "no such field"),
        ("r = s.ring", "does not suit"),
        ("r = s.ring[4]", "4 items"),
        ("s.ring[bump(s) & 3] += 1", "line of its own"),
        ("s.ring[s.a & 3] += bump(s)", "line of its own"),
        ("r = r >> 32", "0 to 31"),
        ("r = r // 0", "by zero"),
        ("r = bump(s, 1, 2)", "too many"),
        ("r = step(s, r, y)", "call itself"),
        ("r = missing(r)", "top level"),
        ("r = later; later = 1", "no value yet"),
        ("r = times(s, y)", "in that part"),
        ("print(r)", "keep to integers"),
        ("while bump(s): pass", "loop's body"),
    ],
)
def test_what_no_board_could_run_is_refused_with_the_file_the_line_and_the_reason(line, reason, tmp_path):
    with pytest.raises(InputError) as refusal:
        flatten(law_from(f"y += 1\n{line}\nreturn r", tmp_path))
    assert str(refusal.value).startswith(f"{tmp_path / 'mine.py'}, line {FIRST_LINE + 1}: ")
    assert reason in str(refusal.value)


def test_a_kernel_must_return_on_every_path(tmp_path):
    with pytest.raises(InputError, match="every path"):
        flatten(law_from("if r:\n    return 1", tmp_path))


@pytest.mark.parametrize(("first", "last"), [("return y, x", "return x, y"), ("return x, y", "return y, x")])
def test_a_part_that_returns_a_value_must_do_so_on_every_path(first, last, tmp_path):
    head = HEAD.replace(first, "return").replace(last, "return x")
    with pytest.raises(InputError, match=r"mine.py, line 1\d: .*as many values"):
        flatten(law_from("return pair(r, y)", tmp_path, head))


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ("offset: SignedSetting", "State.offset is a field of every Loop"),
        ("angle: Signed", "State.angle is a field of every Loop"),
        ("line: DelayLine; more: Setting", "one DelayLine"),
        ("line: DelayLine; other: DelayLine", "one DelayLine"),
        ("inner: Inner", "one DelayLine"),
        ("rows: Annotated[list[Row], 2]", "rows cannot hold another list"),
    ],
)
def test_a_state_whose_fields_would_overlap_is_refused(fields, reason, tmp_path):
    parts = "class Inner(Words): line: DelayLine\nclass Row(Words): taps: Annotated[list[Signed], 3]\n"
    head = HEAD.replace("class State", f"{parts}class State").replace("def bump", f"    {fields}\ndef bump")
    with pytest.raises(InputError, match=reason):
        law_from("return r", tmp_path, head)


def test_a_state_must_be_a_loop(tmp_path):
    with pytest.raises(InputError, match="State is a Loop"):
        law_from("return r", tmp_path, HEAD.replace("State(Loop)", "State(Words)"))


def test_a_constructors_helper_reaches_the_board_though_a_local_has_the_name_of_a_part(tmp_path):
    helper = "def setting():\n    share = 3\n    return share\n"
    law_from("return s.k", tmp_path, tail=TAIL.replace("[3]", "[setting()]") + helper)
    exec(board_source(tmp_path / "mine.py"), names := {"__name__": "mine"})
    assert names["Mine"]().step(0, 0) == 3


def test_a_class_that_needs_the_parts_on_the_board_is_refused(tmp_path):
    law_from("return s.k", tmp_path, tail=TAIL.replace("[3]", "[TOP]"))
    with pytest.raises(InputError, match=f"mine.py, line {FIRST_LINE + 5}: a board has no TOP"):
        board_source(tmp_path / "mine.py")


def test_a_subclass_with_a_step_of_its_own_is_not_taken_for_a_kernel():
    class Plain(PID):
        pass

    class Own(PID):
        def step(self, r, y):
            return super().step(r, y) >> 1

    assert (from_parts(PID), from_parts(Plain), from_parts(Own), from_parts(int)) == (
        True,
        True,
        False,
        False,
    )


def test_a_file_without_parts_goes_to_the_board_as_it_is():
    file = EXAMPLE.with_name("custom_law.py")
    assert board_source(file) == file.read_text()


@pytest.mark.parametrize("sent", ["as its file", "as an object"])
def test_the_example_gives_the_same_integers_as_viper_without_allocating(sent):
    kind, inputs = load_object(str(EXAMPLE), "class", "SmoothPI"), extreme_inputs(Random(0), 200)
    law = kind(**GAINS)
    program = f"{board_source(EXAMPLE)}\nlaw = SmoothPI(**{GAINS})"
    if sent == "as an object":
        made = shipping.expression(copy.deepcopy(law), set(), "law")
        program = f"{shipping.definition(kind)[1]}\n{shipping.COPIER}law = {made}"
    assert "steadyloop.parts" not in program
    program += f"""
import micropython
inputs, us = {inputs}, [0] * 200
micropython.heap_lock()
for k in range(200):
    us[k] = law.step(inputs[k][0], inputs[k][1])
micropython.heap_unlock()
print(us)
"""
    assert literal_eval(run_on_unix(program)) == [law.step(r, y) for r, y in inputs]


@pytest.mark.slow
def test_the_tuner_compiles_the_example_to_the_same_run():
    pytest.importorskip("numba")
    from steadyloop_sim.tuning.loop import loop_for

    scenario = load_scenario(EXAMPLE.with_suffix(".toml"))
    loop = loop_for(scenario)
    assert loop.compiled
    assert list(loop.trace({}).u) == list(simulate(scenario).u)
