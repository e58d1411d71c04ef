"""Each profile's machine code, executed on an emulated processor, gives CPython's integers."""

import functools
import inspect
from pathlib import Path
from random import Random

import pytest

import steadyloop
from steadyloop import Guard, to_counts
from steadyloop_host.boards.profiles import profiles
from steadyloop_host.compiler import thumb
from steadyloop_host.compiler.mpy import compile_module
from support.laws import NAMES, UNITS, build, close_loop, extreme_design, extreme_inputs
from support.lowered import stepper
from support.viper import Viper

ARCHES = sorted({profile.arch for profile in profiles().values()})
FORMS = [*((arch, "viper") for arch in ARCHES), *((arch, "llvm") for arch in thumb.TARGETS)]


def lowered(function, arch):
    if not thumb.available():
        pytest.skip("llvmlite is not installed")
    step = stepper(arch, function)

    def call(owner, *counts):
        result, (owner.w[:],) = step([owner.w], *counts)
        return result

    return call


@functools.cache
def compiled(function, arch, compiler):
    """A kernel of the firmware, compiled as `flash` would."""
    if compiler == "llvm":
        return lowered(function, arch)
    source = Path(inspect.getfile(function)).read_bytes()
    return Viper(arch, source, compile_module(source, "module.py", arch), function.__name__)


def step_on(form, law):
    if hasattr(law, "law_step"):
        law.law_step = step_on(form, law.law)
        form = (form[0], "viper")  # It calls through MicroPython, so LLVM's form runs only there.
    return functools.partial(compiled(type(law).step, *form), law)


def words(law):
    return [*law.w, *(law.law.w if hasattr(law, "law_step") else ())]


@pytest.fixture(params=FORMS, ids="-".join)
def form(request):
    return request.param


@pytest.mark.parametrize("name", NAMES)
def test_an_ordinary_loop_gives_the_same_outputs(name, form):
    ys = close_loop(build(name).update, [1.0] * 40)[0]
    inputs = [(to_counts(1.0, UNITS["y_range"]), to_counts(y, UNITS["y_range"])) for y in ys]
    law, step = build(name), step_on(form, build(name))
    assert [step(r, y) for r, y in inputs] == [law.step(r, y) for r, y in inputs]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_extreme_designs_inputs_limits_and_hand_overs_give_the_same_outputs_and_states(name, form):
    random, kind = Random(name + "".join(form)), steadyloop.law_class(name)
    for design in range(4):
        keywords = extreme_design(name, random)
        other = kind(**extreme_design(name, random, like=keywords))
        if design == 3:
            span = keywords["y_range"][1]
            keywords |= {"slew": span / 20, "deadband": span / 100}
        law, twin = kind(**keywords), kind(**keywords)
        for method, *arguments in (
            ("resume", 0, False),
            ("limit_counts", *sorted(random.sample(range(65536), 2))) if design % 2 else ("feed_counts", 0),
            ("feed_counts", random.choice((-65535, 65535, 3000))) if design > 1 else ("feed_counts", 0),
            ("adopt", other),
            ("resume", random.choice((0, 65535, 100, 30000))),
        ):
            for each in (law, twin):
                getattr(each, method)(*arguments)
            step = step_on(form, twin)
            for r, y in extreme_inputs(random, 14):
                assert (step(r, y), words(twin)) == (law.step(r, y), words(law)), keywords


def test_the_guard_trips_at_the_same_sample_for_the_same_cause(form):
    plain = {"y_limits": (1, 99), "stall": (1, 5)}
    full = plain | {"max_rate": 3, "max_fall": 2, "band": 2, "recovery": 9, "frozen": (5, 3), "patience": 6}
    stories = [
        ("no reading", plain, lambda k: (40000, 30000 if k < 4 else -1, 20000)),
        ("below", plain, lambda k: (40000, 30000 if k < 4 else 0, 20000)),
        ("above", plain, lambda k: (40000, 65535 if k % 3 else 30000, 20000)),
        ("stalled", plain, lambda k: (40000, 20000 + 900 * min(k, 8), 65535)),
        ("ran away", plain, lambda k: (100, 30000 + 500 * k, 0)),
        ("above", full, lambda k: (40000, -1 if k % 2 else min(55000 + 1500 * k, 65535), 20000)),
        ("faster than", full, lambda k: (40000, 40000 - 9 * k if k < 6 else 9000, 20000)),
        ("stalled", full, lambda k: (40000, -1 if k % 4 == 3 else 30000 + k, 30000)),
        ("exactly still", full, lambda k: (40000, 39000 + min(k, 3), 20000 + 1500 * k)),
    ]
    check = compiled(Guard.check, *form)
    for cause, settings, story in stories:
        guard, twin = Guard(**settings), Guard(**settings)
        for each in (guard, twin):
            each.arm(1, (0, 100), 0)
        for k in range(25):
            assert (check(twin, *story(k)), twin.w) == (guard.check(*story(k)), guard.w)
        assert cause in twin.cause


@pytest.mark.parametrize("arch", ARCHES)
def test_it_is_the_processor_that_answers(arch):
    """CPython would not wrap."""
    source = b"@micropython.viper\ndef square(x: int) -> int:\n    return x * x // 7\n"
    assert Viper(arch, source, compile_module(source, "module.py", arch), "square")(65535) == -131071 // 7
