"""What is timed: a law, a rival or a user's controller, each as the source that makes it on a board."""

import ast
import inspect
import os
import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import simple_pid.pid

import steadyloop
from steadyloop_host.bench import floats
from steadyloop_host.bench.script import DESIGNS, LAW_SAMPLES, SAMPLES, TENFOLD, Sample
from steadyloop_host.compiler.embed import with_machine_code
from steadyloop_host.compiler.forms import MACHINE_CODE, VIPER
from steadyloop_host.compiler.mpy import compile_module, compiler_fault, firmware_sources
from steadyloop_host.flash.check import encode_words
from steadyloop_host.link import shipping
from steadyloop_sim.inliner import board_source, from_parts
from steadyloop_sim.inputs import checks, user_code
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import StrPath
from steadyloop_sim.laws.record import DT, U_RANGE, Y_RANGE
from steadyloop_sim.scenario import controllers
from steadyloop_sim.scenario.file import built_in_scenarios, load_scenario

SIMPLE_PID = "simple-pid"
_UNITS = {"dt": DT, "y_range": Y_RANGE, "u_range": U_RANGE}

_GAINS, _EXTRAS, _LINE = 2, 3, 4  # in a law's `_layout`: where these sections of its words begin
_SCALE = Y_RANGE[1] / 65535  # from counts to the rivals' engineering units
_IN_COUNTS = f"of_class(make, samples[:{len(SAMPLES)}], 1)"
# A user's file runs in a namespace of its own, and under its own name, for tracebacks.
_OWN = """
own = {{"__name__": "controller"}}
if __import__("sys").implementation.name != "micropython":
    exec("from steadyloop.viper import const, micropython, ptr8, ptr16, ptr32", own)
exec(compile({source!r}, {file!r}, "exec"), own)
"""


@dataclass(frozen=True)
class Subject:
    name: str
    kind: str  # "law", "tenfold", "viper", "own", "float", "rival", "floor" or "simpson"
    modules: Sequence[str]  # the sources whose .mpy files are weighed
    definition: str  # what the board runs first
    make: str  # an expression for the controller
    harness: str  # an expression for the stopwatch's `start` and `rows`, from `make` and `samples`
    samples: Sequence[Sample] = tuple(SAMPLES)
    loaded: bool = False  # from a dump, which on the emulator is much quicker than `make`
    law: str | None = None  # the firmware's law that it is, or is a version of
    switches: frozenset[int] = frozenset()  # the samples at which a schedule changes its gains
    line_bytes: int = 0  # of its delay line
    classes: tuple[Any, ...] = ()  # the firmware's that it is made of
    file: str = ""  # the name of the user's file
    form: str | None = None  # where its step is a flat kernel: VIPER or MACHINE_CODE


def choose(names: Sequence[StrPath]) -> list[Subject]:
    """The subjects that these laws, files and scenarios call for, with their rivals. None means every law."""
    wanted = list(dict.fromkeys(os.fspath(name) for name in names)) or list(DESIGNS)
    own = [subject for name in wanted if name not in DESIGNS for subject in _own(name)]
    # Files in two folders may share a name.
    labels = [subject.name for subject in own]
    own = [
        replace(one, name=f"{one.name} ({k})") if labels.count(one.name) > 1 else one
        for k, one in enumerate(own, 1)
    ]
    laws = [law for law in DESIGNS if law in wanted or (law == "pid" and "schedule" in wanted)]
    in_floats = {law: getattr(floats, steadyloop.law_class(law).__name__, None) for law in laws}
    return [
        *(_law(law, law, {**DESIGNS[law], **_UNITS}) for law in laws),
        *(
            replace(_law(f"{law}, tenfold", law, {**TENFOLD[law], **_UNITS}), kind="tenfold")
            for law in laws
            if law in TENFOLD
        ),
        *own,
        _simple_pid(),
        *(_float(law, kind) for law, kind in in_floats.items() if kind),
        _floor(),
    ]


def in_both_forms(chosen: Sequence[Subject], arch: str) -> list[Subject]:
    """For a board that runs machine code: each flat kernel as that, and then again as viper."""
    both = []
    for one in chosen:
        viper = replace(one, name=f"{one.name}, viper", kind="viper")
        if one.classes:
            both.append(replace(one, form=MACHINE_CODE))
            if one.kind != "tenfold" and not compiler_fault():
                both.append(_with_viper_steps(viper, arch))
        elif one.form and (source := with_machine_code(one.modules[0])) != one.modules[0]:
            definition = _OWN.format(source=source, file=one.file)
            both += [replace(one, definition=definition, form=MACHINE_CODE), viper]
        else:
            both.append(one)
    return both


def _with_viper_steps(subject: Subject, arch: str) -> Subject:
    """The firmware's law, loaded while its class has a viper `step` that comes from the host."""
    steps = {}
    for kind in subject.classes:
        compiled = compile_module(_source_of(kind.step).encode(), "kernel.py", arch)
        steps[kind.__name__] = b64encode(compiled)
    return replace(subject, harness=f"with_steps({steps!r}, lambda: {subject.harness})")


def simpson(intervals: int) -> Subject:
    """Korkmaz's law in floats, integrating erf at every step."""
    subject = _float("npid-korkmaz", floats.IntegratingKorkmaz, intervals=intervals)
    return replace(subject, name=f"float, erf in {intervals} intervals", kind="simpson")


def lean(source: str) -> str:
    """`source` without its comments, docstrings and type annotations, which a board is slow to read."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            node.body = node.body[1:] or [ast.Pass()]
        if isinstance(node, ast.FunctionDef) and not node.decorator_list:  # Viper reads its annotations.
            node.returns = None
            for argument in node.args.args:
                argument.annotation = None
    return re.sub(r"(?m)^(?:    )+", lambda indent: indent.group()[::4], ast.unparse(tree))


def _call(name: str, keywords: Mapping[str, Any]) -> str:
    given = (f"{key}={shipping.expression(value, set(), key)}" for key, value in keywords.items())
    return f"{name}({', '.join(given)})"


def _law(name: str, law: str, keywords: Mapping[str, Any]) -> Subject:
    kind = steadyloop.law_class(law)
    built = kind(**keywords)
    runner = getattr(built, "law", built)
    return Subject(
        name,
        "law",
        modules=[_source_of(kind), _source_of(kind.step)],
        definition=f"from steadyloop import {kind.__name__}",
        make=_call(kind.__name__, keywords),
        harness=f"of_law(load({encode_words(steadyloop.dump(built))!r}), samples)",
        samples=LAW_SAMPLES,
        loaded=True,
        law=law,
        switches=_switches(built),  # which steps it, so after the dump
        line_bytes=4 * (len(runner.w) - runner._layout[_LINE]),
        form=VIPER,
        classes=tuple({kind, type(runner)}),
    )


def _source_of(thing: Any) -> str:
    return firmware_sources()[thing.__module__.removeprefix("steadyloop.").replace(".", "/") + ".py"].decode()


def _switches(law: Any) -> frozenset[int]:
    """Step a schedule through the samples, and see at which of them its law's gains change."""
    if not isinstance(law, steadyloop.GainSchedule):
        return frozenset()
    gains = []
    for r, y, _ in LAW_SAMPLES:
        law.step(r, y)
        gains.append(law.law.w[law.law._layout[_GAINS] : law.law._layout[_EXTRAS]])
    return frozenset(k for k in range(1, len(gains)) if gains[k] != gains[k - 1])


def _float(law: str, kind: type, **more: int) -> Subject:
    keywords = {**DESIGNS[law], "dt": DT, "u_range": U_RANGE, **more}
    keywords.pop("law", None)
    source = lean(shipping.definition(kind)[1])
    harness = f"of_class(make, samples[:{len(SAMPLES)}], {_SCALE})"
    switches = _switches(steadyloop.law_class(law)(**DESIGNS[law], **_UNITS))
    make = _call(kind.__name__, keywords)
    return Subject(f"{law}, float", "float", [source], source, make, harness, law=law, switches=switches)


def _simple_pid() -> Subject:
    source = lean(inspect.getsource(simple_pid.pid))
    gains = ", ".join(str(DESIGNS["pid"][key]) for key in ("kp", "ki", "kd"))
    make = f"PID({gains}, sample_time=None, output_limits={U_RANGE})"
    return Subject(
        SIMPLE_PID,
        "rival",
        [source],
        source,
        make,
        f"of_simple_pid(make, samples[:{len(SAMPLES)}], {_SCALE}, {DT})",
    )


def _floor() -> Subject:
    source = (
        "from steadyloop.viper import micropython\n"
        "class Empty:\n @micropython.viper\n def step(self, r: int, y: int) -> int:\n  return r"
    )
    return Subject("empty viper call", "floor", [source], source, "Empty()", _IN_COUNTS)


def _own(name: str) -> list[Subject]:
    """The controllers of FILE.py, FILE.py:Class or a scenario."""
    file, colon, wanted = name.rpartition(":")
    if not (colon and file.lower().endswith(".py")):
        file, wanted = name, ""
    if file.lower().endswith(".py"):
        return [_from_file(file, found) for found in ([wanted] if wanted else _classes(file))]
    if name not in built_in_scenarios() and not Path(name).suffix and not os.path.lexists(name):
        raise InputError(
            f"'{name}' is not a law, a .py file or a scenario; {checks.suggestion(name, list(DESIGNS))}"
        )
    scenario = load_scenario(name)
    scenario.build_controller()
    table, keywords = scenario.controller, scenario.controller_keywords()
    if table["law"] == "python":
        return [_class(Path(name).name, table["file"], table["class"], keywords)]
    return [replace(_law(Path(name).name, table["law"], keywords), kind="own")]


def _classes(file: str) -> list[str]:
    found = [name for name, kind in user_code.classes_in(file).items() if hasattr(kind, "step")]
    if not found:
        raise InputError(f"{file}: defines no class with step(r, y); give your class that method")
    return found


def _from_file(file: str, name: str) -> Subject:
    kind = controllers.class_of({"law": "python", "file": file, "class": name})
    known, required, takes_any = user_code.keywords_of(kind)
    if missing := [key for key in required if key not in _UNITS]:
        raise InputError(
            f"{file}: {name} needs {', '.join(missing)}; give each a default, or set them in a scenario "
            'with law = "python" and bench that scenario'
        )
    keywords = {key: value for key, value in _UNITS.items() if takes_any or key in known}
    return _class(f"{Path(file).name}:{name}", file, name, keywords)


def _class(label: str, file: str, name: str, keywords: Mapping[str, Any]) -> Subject:
    source = board_source(file)
    definition = _OWN.format(source=source, file=Path(file).name)
    make = _call(f"own[{name!r}]", keywords)
    form = VIPER if from_parts(user_code.classes_in(file)[name]) else None
    return Subject(label, "own", [source], definition, make, _IN_COUNTS, form=form, file=Path(file).name)
