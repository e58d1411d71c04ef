"""Make and read the few kinds of syntax tree in a flat function. No expression is changed in place."""

import ast
import operator
from collections.abc import Iterator, Mapping
from typing import Any

from steadyloop.parts.words import Action, UserQuery

# The operators that a kernel may use.
OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.FloorDiv: operator.floordiv},
    **{ast.LShift: operator.lshift, ast.RShift: operator.rshift},
    **{ast.BitAnd: operator.and_, ast.BitOr: operator.or_, ast.BitXor: operator.xor},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne},
}
SMALL = range(-(1 << 30), 1 << 30)  # Viper takes any larger literal for an object.
_SETTING = ast.Load()  # as the context of a word that no step writes


def number(value: int) -> ast.expr:
    return ast.Constant(value)


def known(node: ast.expr) -> Any:
    """A literal's value, or None."""
    return node.value if isinstance(node, ast.Constant) else None


def load(name: str) -> ast.Name:
    return ast.Name(name, ast.Load())


def word(array: str, index: ast.expr, constant: bool) -> ast.expr:
    return ast.Subscript(load(array), index, _SETTING if constant else ast.Load())


def is_constant(node: ast.expr) -> bool:
    return getattr(node, "ctx", None) is _SETTING


def assign(target: ast.expr, value: ast.expr) -> ast.stmt:
    return ast.Assign([target], value, lineno=0)


def call_out(
    name: str, kind: type, arguments: list[ast.expr], serials: Iterator[int]
) -> tuple[ast.stmt, ast.expr | None]:
    """The statement that calls one of the owner's functions, and the local that then holds its result."""
    call = ast.Call(ast.Attribute(load("self"), name), arguments, [])
    if kind is Action:
        return ast.Expr(call), None
    if kind is UserQuery:
        call = ast.Call(ast.Attribute(load("self"), f"{name}_counts"), [call], [])
    result = load(f"{name}#{next(serials)}")
    return assign(result, ast.Call(load("int"), [call], [])), result


def calls_out(statement: ast.stmt) -> bool:
    """Whether `call_out` made it. Such a statement stays where it is."""
    match statement:
        case ast.Expr() | ast.Assign(value=ast.Call(args=[ast.Call(func=ast.Attribute())])):
            return True
    return False


def binary(left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
    """left op right, with what can be worked out now worked out."""
    a, b = known(left), known(right)
    if a is not None and b is not None:
        undefined = (isinstance(op, ast.FloorDiv) and not b) or (
            isinstance(op, ast.LShift | ast.RShift) and b not in range(32)
        )
        if not undefined and (value := OPERATORS[type(op)](a, b)) in SMALL:
            return number(value)
    if isinstance(op, ast.Add | ast.Sub):
        # A literal moves to the end of a sum, where a signed word's bias often meets its opposite.
        sign = 1 if isinstance(op, ast.Add) else -1
        (first, a), (second, b) = _split(left), _split(right)
        total = a + sign * b
        if abs(total) in SMALL and (first or (second and sign > 0)):
            rest = ast.BinOp(first, op, second) if first and second else first or second
            assert rest
            return (
                ast.BinOp(rest, ast.Add() if total > 0 else ast.Sub(), number(abs(total))) if total else rest
            )
        if first is None and second and abs(total) in SMALL:
            return ast.BinOp(number(total), op, second)
    elif b == (1 if isinstance(op, ast.Mult | ast.FloorDiv) else -1 if isinstance(op, ast.BitAnd) else 0):
        return left
    elif a == 0 and isinstance(op, ast.BitOr):
        return right
    elif (
        isinstance(op, ast.Mult | ast.BitOr)
        and isinstance(right, ast.BinOp)
        and not isinstance(left, ast.BinOp)
    ):
        # Viper would put a plain operand on the stack while it worked out the other.
        left, right = right, left
    return ast.BinOp(left, op, right)


def _split(node: ast.expr) -> tuple[ast.expr | None, int]:
    """A sum, as what varies and a literal."""
    match node:
        case ast.Constant(int(value)):
            return None, value
        case ast.BinOp(rest, ast.Add() | ast.Sub() as op, ast.Constant(int(value))):
            return rest, value if isinstance(op, ast.Add) else -value
    return node, 0


def substituted(node: ast.expr, values: Mapping[str, ast.expr]) -> ast.expr:
    """A copy of an expression with some locals replaced, and then simplified."""
    match node:
        case ast.Name(name):
            return values.get(name, node)
        case ast.BinOp(left, op, right):
            return binary(substituted(left, values), op, substituted(right, values))
        case ast.Subscript(array, index, context):
            return ast.Subscript(array, substituted(index, values), context)
        case ast.Compare(left, [comparison], [right]):
            left, right = substituted(left, values), substituted(right, values)
            if known(left) is not None and known(right) is not None:
                return number(int(OPERATORS[type(comparison)](known(left), known(right))))
            return ast.Compare(left, [comparison], [right])
        case ast.UnaryOp(negation, operand):
            operand = substituted(operand, values)
            return (
                ast.UnaryOp(negation, operand) if known(operand) is None else number(int(not known(operand)))
            )
        case ast.BoolOp(joint, tests):
            decisive, tests = isinstance(joint, ast.Or), [substituted(test, values) for test in tests]
            if any(known(test) is not None and bool(known(test)) == decisive for test in tests):
                return number(int(decisive))
            tests = [test for test in tests if known(test) is None] or [number(int(not decisive))]
            return ast.BoolOp(joint, tests) if len(tests) > 1 else tests[0]
        case ast.Call(ast.Name("int") as function, [argument]):
            argument = substituted(argument, values)
            return ast.Call(function, [argument], []) if known(argument) is None else argument
        case ast.Call(ast.Attribute() as function, arguments):
            return ast.Call(function, [substituted(argument, values) for argument in arguments], [])
    return node


def as_formula(statements: list[ast.stmt], value: ast.expr) -> ast.expr | None:
    """The statements and the value as one expression, if they only name what it is made of."""
    values: dict[str, ast.expr] = {}
    for statement in statements:
        match statement:
            case ast.Assign([ast.Name(name)], found) if (
                name not in values and "#" in name and not calls_out(statement)
            ):
                values[name] = substituted(found, values)
            case _:
                return None
    return substituted(value, values)


def inputs(node: ast.expr) -> Iterator[str]:
    """What an expression reads, with repeats: locals, and words as "[3]", or "[]" if it could be any."""
    match node:
        case ast.Name(name):
            yield name
        case ast.Subscript(array, index):
            yield from (*inputs(array), *inputs(index))
            if not is_constant(node):
                yield key(node)
        case ast.Call(_, arguments):
            for argument in arguments:
                yield from inputs(argument)
        case _:
            for child in ast.iter_child_nodes(node):
                if isinstance(child, ast.expr):
                    yield from inputs(child)


def key(target: ast.expr) -> str:
    """A local or a word, as `inputs` names it."""
    if isinstance(target, ast.Name):
        return target.id
    assert isinstance(target, ast.Subscript)
    return "[]" if known(target.slice) is None or key(target.value) != "w" else f"[{known(target.slice)}]"
