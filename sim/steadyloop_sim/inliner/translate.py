"""From a kernel and the parts that it calls to one list of statements over an array `w` and integer locals.

Every local of every call gets a name of its own, and every argument a local. tidy.py then removes the waste.
"""

import ast
import builtins
import functools
import inspect
import itertools
from collections.abc import Iterator
from types import FunctionType
from typing import Any, NoReturn

from steadyloop.parts.words import BIAS, Action, Driven, Fullwords, Halfwords, Place
from steadyloop_sim.inliner.trees import (
    OPERATORS,
    SMALL,
    as_formula,
    assign,
    binary,
    call_out,
    is_constant,
    known,
    load,
    number,
    word,
)
from steadyloop_sim.inliner.values import Fields, Pointer, Value, is_list, outside_kind, word_of
from steadyloop_sim.inputs.errors import InputError
from steadyloop_sim.inputs.files import read_text

_CASTS: dict[type, str] = {Halfwords: "ptr16", Fullwords: "ptr32"}
_INSTEAD: dict[Any, str] = {
    ast.For: "write a while loop",
    ast.IfExp: "write an if statement",
    ast.BoolOp: "use and, or and not only as the test of an if or a while",
    ast.Div: "use >> or //",
    ast.Mod: "use & or //",
    "abs": "use magnitude",
    "min": "use clamp",
    "max": "use clamp",
}


def translate(kernel: Any, state: Place, *arguments: ast.expr) -> list[ast.stmt]:
    """The kernel's statements. Raises InputError, with the file and line, for what no board could run."""
    body: list[ast.stmt] = []
    _Call(kernel, itertools.count(1), ()).run([Fields(state), *arguments], body)
    return body


@functools.lru_cache(maxsize=32)
def _definitions(text: str) -> dict[int, ast.FunctionDef]:
    return {node.lineno: node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef)}


class _Call:
    """One call of one function, and its names."""

    def __init__(self, function: FunctionType, serials: Iterator[int], callers: tuple[Any, ...]) -> None:
        self.function, self.serials, self.callers = function, serials, callers
        self.file, line = function.__code__.co_filename, function.__code__.co_firstlineno
        found = _definitions(read_text(self.file)).get(line)
        if not found or found.name != function.__name__:
            raise InputError(f"{self.file}, line {line}: a kernel or part must be a def with no decorator")
        self.body = found.body[1:] if ast.get_docstring(found) else found.body
        self.definition = found
        self.serial = next(serials)
        self.names: dict[str, Value] = {}
        self.bound: set[str] = set()  # the locals that have a value on every path to here
        self.results: Value = None
        self.count: int | None = None  # how many values a return gives
        self.out: list[ast.stmt] = []

    def refuse(self, node: Any, reason: str = "", key: Any = None) -> NoReturn:
        text = ast.unparse(node).split("\n")[0]
        reason = reason or _INSTEAD.get(key or type(node), "keep to integers, fields, if, while and parts")
        raise InputError(f"{self.file}, line {node.lineno}: cannot compile `{text}`; {reason}")

    def run(self, arguments: list[Value], out: list[ast.stmt]) -> Value:
        self.out = out
        for name, value in zip(inspect.signature(self.function).parameters, arguments, strict=True):
            self.store(ast.Name(name, lineno=self.definition.lineno), value)
        if (
            len(self.body) == 1
            and isinstance(self.body[0], ast.Return)
            and self.callers
            and self.body[0].value
        ):
            return self.value(self.body[0].value)
        if not self.block(self.body) and (self.results is not None or not self.callers):
            self.refuse(self.body[-1], f"{self.function.__name__} must return a value on every path")
        return self.results

    def block(self, statements: list[ast.stmt], in_loop: bool = False) -> bool:
        """Returns whether every path through it returns."""
        for k, statement in enumerate(statements):
            match statement:
                case ast.Return():
                    self.give(statement, in_loop)
                    return True
                case ast.If(test, body, orelse):
                    # A part has no way to jump to its end, so what follows a return goes in the other branch.
                    jumps = self.callers and any(isinstance(node, ast.Return) for node in ast.walk(statement))
                    rest = statements[k + 1 :] if jumps else []
                    ends = self.branch(self.test(test), body + rest, orelse + rest, in_loop)
                    if ends or jumps:
                        return ends
                case ast.While(test, body, []):
                    formula = as_formula(*self.apart(self.test, test))
                    if not formula:
                        self.refuse(test, "call that part in the loop's body, and test its result")
                    loop, bound = ast.While(formula, [], []), set(self.bound)
                    self.out.append(loop)
                    self.nested(body, loop.body, True)
                    self.bound = bound
                case ast.Assign(targets, value):
                    found = self.value(value)
                    if len(targets) > 1 or isinstance(found, tuple):
                        found = self.kept(found)
                    for target in targets:
                        self.store(target, found)
                case ast.AnnAssign(target, _, ast.expr() as value):
                    self.store(target, self.value(value))
                case ast.AugAssign(target, op, value):
                    if any(isinstance(node, ast.Call) for node in ast.walk(target)):
                        self.refuse(target, "give that index a name on a line of its own")
                    self.update(target, ast.copy_location(ast.BinOp(target, op, value), statement))
                case ast.Expr(ast.Call() as call):
                    self.value(call)
                case ast.Pass():
                    pass
                case _:
                    self.refuse(statement)
        return False

    def update(self, target: ast.expr, value: ast.BinOp) -> None:
        """`target += ...`. Its index is worked out twice, so a part in between must not write the state."""
        statements, found = self.apart(self.value, value)
        indexes = [node.slice for node in ast.walk(target) if isinstance(node, ast.Subscript)]
        if any(isinstance(node, ast.Attribute) for index in indexes for node in ast.walk(index)) and any(
            isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Subscript)
            for node in ast.walk(ast.Module(statements, []))
        ):
            self.refuse(target, "give that index a name on a line of its own")
        self.out += statements
        self.store(target, found)

    def nested(self, statements: list[ast.stmt], out: list[ast.stmt], in_loop: bool) -> bool:
        outer, names, self.out = self.out, dict(self.names), out
        ends = self.block(statements, in_loop)
        self.out = outer
        # A name for a part of the state lasts as long as its block.
        self.names = names | {
            name: value for name, value in self.names.items() if isinstance(value, ast.expr)
        }
        return ends

    def branch(self, test: ast.expr, body: list[ast.stmt], orelse: list[ast.stmt], in_loop: bool) -> bool:
        node, before, paths = ast.If(test, [], []), self.bound, []
        self.out.append(node)
        for statements, out in ((body, node.body), (orelse, node.orelse)):
            self.bound = set(before)
            if not self.nested(statements, out, in_loop):
                paths.append(self.bound)
        self.bound = set.intersection(*paths) if paths else before
        return not paths

    def give(self, statement: ast.Return, in_loop: bool) -> None:
        if not self.callers:
            self.out.append(ast.Return(self.integer(statement.value or statement)))
        elif in_loop:
            self.refuse(statement, "a part cannot return from inside a loop")
        else:
            found = self.value(statement.value) if statement.value else ()
            values = found if isinstance(found, tuple) else (found,)
            names = tuple(load(f"{self.function.__name__}#{self.serial}.{k}") for k in range(len(values)))
            if not all(isinstance(value, ast.expr) for value in values):
                self.refuse(statement, "a part returns integers")
            if self.count not in (None, len(values)):
                self.refuse(statement, "each return must give as many values as the others")
            self.count = len(values)
            self.out += [assign(name, value) for name, value in zip(names, values, strict=True)]
            self.results = (names or None) if isinstance(found, tuple) else names[0]

    def store(self, target: ast.expr, value: Value) -> None:
        match target, value:
            case ast.Tuple(targets), tuple() if len(targets) == len(value):
                for each, item in zip(targets, value, strict=True):
                    self.store(each, item)
            case ast.Name(name), ast.expr() if isinstance(self.names.get(name, value), ast.expr):
                self.names[name] = load(f"{name}#{self.serial}")
                self.bound.add(name)
                self.out.append(assign(self.names[name], value))
            case ast.Name(name), Fields() | Pointer() if name not in self.names:
                self.names[name] = value
                self.bound.add(name)
            case ast.Attribute() | ast.Subscript(), ast.expr():
                value = self.kept(value)
                found, signed = self.address(target)
                if is_constant(found):
                    self.refuse(target, "only the constructor sets a setting")
                self.out.append(assign(found, binary(value, ast.Add(), number(BIAS * signed))))
            case _:
                self.refuse(target, "it does not suit the value that it is given")

    def kept(self, value: Value) -> Value:
        """`value` in a local, where later statements cannot change it."""
        if isinstance(value, tuple):
            return tuple(map(self.kept, value))
        if not isinstance(value, ast.expr):
            return value
        name = load(f"part#{next(self.serials)}")
        self.out.append(assign(name, value))
        return name

    def in_order(self, nodes: list[ast.expr], how: Any) -> list[Value]:
        """Each node's value. A part's statements do not change the values to its left."""
        values: list[Value] = []
        for node in nodes:
            statements, value = self.apart(how, node)
            if statements:
                values = [self.kept(earlier) for earlier in values]
            self.out += statements
            values.append(value)
        return values

    def test(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.BoolOp(joint, [first, *rest]):
                return functools.reduce(
                    lambda test, more: self.joined(test, joint, more), rest, self.test(first)
                )
            case ast.UnaryOp(ast.Not(), operand):
                return ast.UnaryOp(ast.Not(), self.test(operand))
            case ast.Compare(left, [op], [right]) if type(op) in OPERATORS:
                left, right = self.in_order([left, right], self.integer)
                return ast.Compare(left, [op], [right])
            case ast.Compare():
                self.refuse(node, "compare two integers at a time")
        return self.integer(node)

    def joined(self, test: ast.expr, op: ast.boolop, node: ast.expr) -> ast.expr:
        """`test and node`, or `test or node`, in which a part runs only if Python would run it."""
        statements, more = self.apart(self.test, node)
        if formula := as_formula(statements, more):
            return ast.BoolOp(op, [test, formula])
        truth = self.kept(number(0))
        holds = assign(truth, number(1))
        second = [*statements, ast.If(more, [holds], [])]
        self.out.append(
            ast.If(test, second, []) if isinstance(op, ast.And) else ast.If(test, [holds], second)
        )
        return truth

    def apart(self, how: Any, node: ast.expr) -> tuple[list[ast.stmt], Value]:
        """A node's value, and the statements that must come before it."""
        outer, self.out = self.out, []
        value = how(node)
        statements, self.out = self.out, outer
        return statements, value

    def integer(self, node: Any) -> ast.expr:
        found = self.value(node)
        if not isinstance(found, ast.expr):
            self.refuse(node, "an integer is needed here")
        return found

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(constant):
                return self.constant(node, constant)
            case ast.Name(name) if name in self.function.__code__.co_varnames:
                if name not in self.bound or name not in self.names:
                    self.refuse(node, "it has no value yet on some path to here")
                return self.names[name]
            case ast.Name():
                return self.constant(node, self.outside(node))
            case ast.Tuple(items):
                return tuple(self.in_order(items, self.integer))
            case ast.BinOp(left, op, right):
                if type(op) not in OPERATORS:
                    self.refuse(node, key=type(op))
                left, right = self.in_order([left, right], self.integer)
                if isinstance(op, ast.LShift | ast.RShift) and (known(right) or 0) not in range(32):
                    self.refuse(node, "a shift must be from 0 to 31")
                if isinstance(op, ast.FloorDiv) and known(right) == 0:
                    self.refuse(node, "it divides by zero")
                return binary(left, op, right)
            case ast.UnaryOp(ast.USub() | ast.Invert() as unary, operand):
                return binary(number(-isinstance(unary, ast.Invert)), ast.Sub(), self.integer(operand))
            case ast.Compare():
                return ast.Call(load("int"), [self.test(node)], [])
            case ast.Attribute() | ast.Subscript():
                found = self.field(node)
                if isinstance(found, Fields) and found.place.kind and not is_list(found):
                    return binary(word_of(found), ast.Sub(), number(BIAS * found.place.kind.signed))
                return found
            case ast.Call():
                return self.call(node)
        self.refuse(node)

    def constant(self, node: ast.expr, value: Any) -> ast.expr:
        if not isinstance(value, int) or int(value) not in SMALL:
            self.refuse(node, "a constant must be an integer from -2^30 to 2^30 - 1")
        return number(int(value))

    def outside(self, node: ast.Name) -> Any:
        scope = {**vars(builtins), **self.function.__globals__}
        if node.id not in scope or node.id in self.function.__code__.co_freevars:
            self.refuse(node, "define it at the top level of the file")
        return scope[node.id]

    def field(self, node: ast.Attribute | ast.Subscript) -> Value:
        base = self.value(node.value)
        match node, base:
            case ast.Attribute(attr="words"), Fields(place) if place.outside is Driven:
                self.out.append(ast.parse("law = ptr32(self.law.w)").body[0])
                return Pointer("law")
            case ast.Attribute(attr=name), _ if cast := _CASTS.get(outside_kind(base, name)):
                self.out.append(ast.parse(f"{name} = {cast}(self.{name})").body[0])
                return Pointer(name)
            case ast.Attribute(attr=name), Fields(place, item) if name in place.fields and not is_list(base):
                return Fields(place.fields[name], item)
            case ast.Subscript(slice=index), Fields(place) if is_list(base):
                item = self.integer(index)
                if place.length and (known(item) or 0) not in range(place.length):
                    self.refuse(node, f"{place.name} has {place.length} items, from 0")
                return Fields(place, self.kept(item), True)
            case ast.Subscript(slice=index), Pointer(name):
                return word(name, self.integer(index), False)
        self.refuse(node, "the state has no such field")

    def address(self, node: Any) -> tuple[ast.expr, bool]:
        found = self.field(node)
        if isinstance(found, ast.expr):
            return found, False
        if not (isinstance(found, Fields) and found.place.kind) or is_list(found):
            self.refuse(node, "set one number at a time")
        return word_of(found), found.place.kind.signed

    def call(self, node: ast.Call) -> Value:
        if isinstance(node.func, ast.Attribute):
            owner, name = self.value(node.func.value), node.func.attr
            if issubclass(kind := outside_kind(owner, name), Action):
                statement, result = call_out(name, kind, self.in_order(node.args, self.integer), self.serials)
                self.out.append(statement)
                return result
            if not (name == "step" and isinstance(owner, Fields) and owner.place.outside is Driven):
                self.refuse(node, "call a part by its plain name")
            return ast.parse("self.law_step(r, y)", mode="eval").body
        if not isinstance(node.func, ast.Name):
            self.refuse(node)
        called = self.outside(node.func)
        if called is int and len(node.args) == 1:
            return self.integer(node.args[0])
        if not isinstance(called, FunctionType):
            self.refuse(node, key=node.func.id)
        if called in (*self.callers, self.function):
            self.refuse(node, "a part cannot call itself")
        values = self.in_order([*node.args, *(keyword.value for keyword in node.keywords)], self.value)
        keywords = {
            str(keyword.arg): value
            for keyword, value in zip(node.keywords, values[len(node.args) :], strict=True)
        }
        signature = inspect.signature(called)
        try:
            given = signature.bind(*values[: len(node.args)], **keywords).arguments
        except TypeError as error:
            self.refuse(node, str(error))
        arguments = [
            given[name] if name in given else self.constant(node, parameter.default)
            for name, parameter in signature.parameters.items()
        ]
        try:
            return _Call(called, self.serials, (*self.callers, self.function)).run(arguments, self.out)
        except InputError as error:
            if called.__code__.co_filename == self.file:
                raise
            self.refuse(node, f"in that part, {error}")
