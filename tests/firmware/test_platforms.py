"""CPython, the 64-bit Unix port and the 32-bit emulated RP2040 give the same integers."""

import struct
from array import array
from ast import literal_eval
from random import Random

import pytest

import steadyloop
from steadyloop import dump, to_counts
from support.laws import (
    NAMES,
    ORDINARY,
    UNITS,
    build,
    close_loop,
    extreme_design,
    extreme_inputs,
    with_options,
)
from support.micropython import new_pico, run_on_unix

# Replays `cases.bin`. An r of RESUME hands over at u = y; one of ADOPT takes the next law's gains;
# one of LIMIT limits u to y, and one of FEED feeds y forward.
RESUME, ADOPT, LIMIT, FEED = 777_777, 888_888, 666_666, 555_555
REPLAY = f"""
import gc, micropython
from array import array
from steadyloop import load

def words(file):
    size = array("i", [0])
    file.readinto(size)
    found = array("i", bytes(4 * size[0]))
    file.readinto(found)
    return found

def replay(path):
    file, terms = open(path, "rb"), array("i", bytes(16))
    for _ in range(words(file)[0]):
        law, other, inputs, wanted = load(words(file)), load(words(file)), words(file), words(file)
        wrong = 0
        micropython.heap_lock()
        for k in range(len(wanted)):
            r, y = inputs[2 * k], inputs[2 * k + 1]
            if r == {RESUME}:
                law.resume(y)
            elif r == {LIMIT}:
                law.limit_counts(y >> 2, y)
            elif r == {FEED}:
                law.feed_counts(y)
                law.terms_counts(terms)
            elif r == {ADOPT}:
                micropython.heap_unlock()
                law.adopt(other)
                micropython.heap_lock()
            elif law.step(r, y) != wanted[k]:
                wrong += 1
        micropython.heap_unlock()
        print(wrong, law.w == words(file))
"""


def cases(name, designs, steps):
    """The file to replay: an ordinary design in a closed loop, then extreme ones, with CPython's answers."""
    random, kind = Random(name), steadyloop.law_class(name)
    ys = close_loop(build(name).update, [-0.5] * steps)[0]
    inputs = [(to_counts(-0.5, UNITS["y_range"]), to_counts(y, UNITS["y_range"])) for y in ys]
    runs = [(build(name), build(name), inputs)]
    for design in range(designs):
        keywords = extreme_design(name, random)
        inputs = extreme_inputs(random, steps)
        inputs[steps // 2], inputs[steps * 3 // 4] = (ADOPT, 0), (RESUME, random.randrange(65536))
        pair = [keywords, extreme_design(name, random, like=keywords)]
        if design % 2:
            pair = [with_options(name, each, random, design % 4 == 1) for each in pair]
            inputs[steps // 4], inputs[steps // 3] = (LIMIT, 50000), (FEED, random.randint(-65535, 65535))
        runs.append((kind(**pair[0]), kind(**pair[1]), inputs))
    blocks = [[len(runs)]]
    for law, other, inputs in runs:
        blocks += [dump(law), dump(other), [count for pair in inputs for count in pair]]
        acts = {RESUME: lambda _, u, law=law: law.resume(u), ADOPT: lambda *_, a=law, b=other: a.adopt(b)}
        acts[LIMIT] = lambda _, u, law=law: law.limit_counts(u >> 2, u)
        acts[FEED] = lambda _, u, law=law: law.feed_counts(u)
        blocks += [[acts.get(r, law.step)(r, y) or 0 for r, y in inputs], law.w]
    return b"".join(struct.pack("<i", len(block)) + array("i", block).tobytes() for block in blocks)


@pytest.fixture(scope="module")
def pico():
    return new_pico()


@pytest.fixture(scope="module")
def replaying():
    pico = new_pico()
    pico.exec(REPLAY)
    return pico


@pytest.mark.parametrize("name", NAMES)
def test_the_unix_port_gives_the_same_outputs_and_states_without_allocating(name, tmp_path):
    (tmp_path / "cases.bin").write_bytes(cases(name, 30, 300))
    printed = run_on_unix(f"{REPLAY}\nreplay({str(tmp_path / 'cases.bin')!r})")
    assert printed.splitlines() == ["0 True"] * 31


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_emulated_rp2040_gives_the_same_outputs_and_states_without_allocating(name, replaying):
    replaying.put({"/cases.bin": cases(name, 6, 100)})
    assert replaying.exec("gc.collect()\nreplay('/cases.bin')").splitlines() == ["0 True"] * 7


SLOW = {
    "pid": {"ki": 5e-6, "kd": 4e4},
    "rtda": {"tau": 2000.0, "delay": 40.0, "theta_a": 1e-3, "theta_d": 1e-4},
    "two-dof": {"taus": (2000.0, 1500.0, 1500.0, 3.0)},
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "changes"), [*((name, {}) for name in NAMES), *SLOW.items()])
def test_a_law_built_in_the_chips_single_precision_acts_as_the_hosts_does(name, changes, pico):
    pico.repl.soft_reset()
    kind, keywords = type(build(name)).__name__, UNITS | ORDINARY[name] | changes
    program = f"from steadyloop import {kind}\nlaw = {kind}(**{keywords!r})\n"
    outputs = literal_eval(pico.exec(program + "print([law.step(21030, 21000 + k % 3) for k in range(60)])"))
    law = build(name, **changes)
    wanted = [law.step(21030, 21000 + k % 3) for k in range(60)]
    assert [u - 32768 for u in outputs] == pytest.approx([u - 32768 for u in wanted], rel=1e-3, abs=1)
    assert len(set(wanted)) > 1
    # The floating-point code is gone again, and no other law was loaded.
    left = literal_eval(pico.exec("import sys\nprint(list(sys.modules))"))
    own = next(row[1] for row in steadyloop.LAWS if row[0] == name)
    laws = {own, "pid"} if name == "schedule" else {own}
    modules = {"base", *laws}
    assert set(left) - {"rp2", "steadyloop", "steadyloop.laws"} == {
        f"steadyloop.laws.{module}" for module in modules
    }
