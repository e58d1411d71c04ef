"""Flat functions to LLVM's intermediate form, with viper's meaning on a 32-bit chip.

Every value is a 32-bit word that wraps. Its kind, known at compile time, says what it points to and whether
it is signed. Every variable starts as a stack slot; LLVM moves them to registers.
"""

import ast
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from steadyloop_host.compiler.flat import Function

WORD = ir.IntType(32)

_POINTEES = {"ptr8": ir.IntType(8), "ptr16": ir.IntType(16), "ptr32": WORD, "volatile32": WORD}
_CASTS = ("int", "uint", *_POINTEES)
_DECORATORS = {"cold": ("cold", "noinline", "minsize", "optsize"), "apart": ("noinline",)}
_ARITHMETIC = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.LShift: "shl"},
    **{ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"},
}
_COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}


class Value(NamedTuple):
    word: Any
    kind: str = "int"  # one of _CASTS


def lower(functions: Sequence[Function]) -> Any:
    """One module, of which only the first function is seen from outside."""
    module = ir.Module()
    declared = {}
    for function in functions:
        signature = ir.FunctionType(WORD, [WORD] * len(function.tree.args.args))
        made = declared[function.name] = ir.Function(module, signature, function.name)
        made.linkage = "dso_local" if function is functions[0] else "internal"
        made.section = ".text"  # in this order: LLVM would put the cold ones elsewhere
        made.attributes.add("nounwind")
        # There is no C library to call, and nowhere to put a table. llvmlite's list lacks these two.
        set.update(made.attributes, ('"no-builtins"', '"no-jump-tables"="true"'))
        for decorator in function.tree.decorator_list:
            set.update(made.attributes, _DECORATORS.get(ast.unparse(decorator), ()))
    for function in functions:
        _Lowering(function, declared).run()
    return module


class _Lowering:
    def __init__(self, function: Function, declared: Mapping[str, Any]) -> None:
        self.function = function
        self.declared = declared
        self.target = declared[function.name]
        self.slots = ir.IRBuilder(self.target.append_basic_block())
        self.code = ir.IRBuilder(self.target.append_basic_block())
        self.variables: dict[str, Value] = {}  # each one's slot and kind
        self.loops: list[tuple[Any, Any]] = []  # where `continue` and `break` go

    def run(self) -> None:
        first = self.code.block
        for parameter, word in zip(self.function.tree.args.args, self.target.args, strict=True):
            kind = ast.unparse(parameter.annotation) if parameter.annotation else ""
            self.set(parameter.arg, Value(word, kind if kind in _CASTS else "int"))
        self.statements(self.function.tree.body)
        self.code.ret(WORD(0))
        self.slots.branch(first)

    def statements(self, nodes: Sequence[ast.stmt]) -> None:
        for node in nodes:
            self.statement(node)

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr(value):
                self.value(value)
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
                for target, result in zip(targets, [self.value(value) for value in values], strict=True):
                    self.assign(target, result)
            case ast.Assign(targets, value):
                result = self.value(value)
                for target in targets:
                    self.assign(target, result)
            case ast.AnnAssign(target, _, ast.expr() as value):
                self.assign(target, self.value(value))
            case ast.AugAssign(target, operator, value):
                self.assign(target, self.operate(node, operator, self.value(target), self.value(value)))
            case ast.Return(value):
                self.code.ret(self.value(value).word if value else WORD(0))
                self.code.position_at_end(self.block())
            case ast.If(test, body, otherwise):
                self.choose(test, lambda: self.statements(body), lambda: self.statements(otherwise))
            case ast.While(test, body, []):
                self.loop(lambda yes, no: self.branch(test, yes, no), body)
            case ast.For(ast.Name(name), ast.Call(ast.Name("range"), [_] | [_, _] as ends, []), body, []):
                self.count(name, [self.value(end).word for end in ends], body)
            case ast.Continue() | ast.Break():
                self.code.branch(self.loops[-1][isinstance(node, ast.Break)])
                self.code.position_at_end(self.block())
            case _:
                raise self.unknown(node)

    def choose(self, test: ast.expr, then: Callable[[], object], otherwise: Callable[[], object]) -> None:
        yes, no, after = self.block(), self.block(), self.block()
        self.branch(test, yes, no)
        for block, fill in ((yes, then), (no, otherwise)):
            self.code.position_at_end(block)
            fill()
            self.code.branch(after)
        self.code.position_at_end(after)

    def loop(self, test: Callable[[Any, Any], object], body: Sequence[ast.stmt]) -> None:
        top, inside, after = self.block(), self.block(), self.block()
        self.code.branch(top)
        self.code.position_at_end(top)
        test(inside, after)
        self.code.position_at_end(inside)
        self.loops.append((top, after))
        self.statements(body)
        self.loops.pop()
        self.code.branch(top)
        self.code.position_at_end(after)

    def count(self, name: str, ends: list[Any], body: Sequence[ast.stmt]) -> None:
        counter = self.slots.alloca(WORD)
        self.code.store(ends[0] if len(ends) == 2 else WORD(0), counter)

        def test(inside: Any, after: Any) -> None:
            now, more = self.code.load(counter), self.block()
            self.code.cbranch(self.code.icmp_signed("<", now, ends[-1]), more, after)
            self.code.position_at_end(more)
            self.set(name, Value(now))
            self.code.store(self.code.add(now, WORD(1)), counter)
            self.code.branch(inside)

        self.loop(test, body)

    def branch(self, test: ast.expr, yes: Any, no: Any) -> None:
        match test:
            case ast.UnaryOp(ast.Not(), operand):
                self.branch(operand, no, yes)
            case ast.BoolOp(operator, [*firsts, last]):
                for operand in firsts:
                    on = self.block()
                    self.branch(operand, *((on, no) if isinstance(operator, ast.And) else (yes, on)))
                    self.code.position_at_end(on)
                self.branch(last, yes, no)
            case _:
                self.code.cbranch(self.code.icmp_signed("!=", self.value(test).word, WORD(0)), yes, no)

    def assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(name):
                self.set(name, value)
            case ast.Subscript():
                pointer, kind = self.element(target)
                _mark(self.code.store(self.code.trunc(value.word, _POINTEES[kind]), pointer), kind)
            case _:
                raise self.unknown(target)

    def set(self, name: str, value: Value) -> None:
        if name not in self.variables:
            self.variables[name] = Value(self.slots.alloca(WORD), value.kind)
            self.slots.store(WORD(0), self.variables[name].word)
        self.code.store(value.word, self.variables[name].word)

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(int(number)):
                return self.number(node, number)
            case ast.Name(name) if name in self.variables:
                return Value(self.code.load(self.variables[name].word), self.variables[name].kind)
            case ast.Name(name) if name in self.function.constants:
                return self.number(node, self.function.constants[name])
            case ast.Subscript():
                pointer, kind = self.element(node)
                return Value(self.code.zext(_mark(self.code.load(pointer), kind), WORD))
            case ast.BinOp(left, operator, right):
                return self.operate(node, operator, self.value(left), self.value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return Value(self.code.neg(self.value(operand).word))
            case ast.UnaryOp(ast.Invert(), operand):
                return Value(self.code.not_(self.value(operand).word))
            case ast.UnaryOp(ast.Not(), operand):
                return self.value(ast.IfExp(operand, ast.Constant(0), ast.Constant(1)))
            case ast.Compare(left, operators, rights) if all(type(one) in _COMPARISONS for one in operators):
                return self.compare([self.value(side) for side in (left, *rights)], operators)
            case ast.IfExp(test, then, otherwise):
                slot = self.slots.alloca(WORD)
                self.choose(
                    test,
                    lambda: self.code.store(self.value(then).word, slot),
                    lambda: self.code.store(self.value(otherwise).word, slot),
                )
                return Value(self.code.load(slot))
            case ast.BoolOp(operator, [first, *others]):
                held = ast.Name(f"<{id(node)}>")
                self.set(held.id, self.value(first))
                rest = ast.BoolOp(operator, others) if others[1:] else others[0]
                pair = (rest, held) if isinstance(operator, ast.And) else (held, rest)
                return self.value(ast.IfExp(held, *pair))
            case ast.Call(ast.Name(name), arguments, []):
                return self.call(node, name, arguments)
        raise self.unknown(node)

    def number(self, node: ast.expr, number: int) -> Value:
        if not -(1 << 31) <= number < 1 << 32:
            raise self.function.refuse(node, f"{number} does not fit 32 bits")
        return Value(WORD(int(number)))

    def element(self, node: ast.Subscript) -> tuple[Any, str]:
        base = self.value(node.value)
        if base.kind not in _POINTEES:
            raise self.function.refuse(node, f"`{ast.unparse(node.value)}` is not a pointer")
        pointer = self.code.inttoptr(base.word, _POINTEES[base.kind].as_pointer())
        return self.code.gep(pointer, [self.value(node.slice).word]), base.kind

    def operate(self, node: ast.AST, operator: ast.operator, left: Value, right: Value) -> Value:
        kind = "uint" if left.kind == "uint" else "int"
        a, b = left.word, right.word
        match operator:
            case ast.RShift():
                return Value(self.code.lshr(a, b) if kind == "uint" else self.code.ashr(a, b), kind)
            case ast.FloorDiv() if kind == "int":
                return Value(self.divide(a, b))
            case ast.Mod() if kind == "int":
                return Value(self.code.sub(a, self.code.mul(self.divide(a, b), b)))
            case _ if type(operator) in _ARITHMETIC:
                return Value(getattr(self.code, _ARITHMETIC[type(operator)])(a, b), kind)
        raise self.unknown(node)

    def divide(self, a: Any, b: Any) -> Any:
        if isinstance(b, ir.Constant) and b.constant > 0 and b.constant.bit_count() == 1:
            return self.code.ashr(a, WORD(b.constant.bit_length() - 1))
        return self.code.call(self.declared["floor_divide"], [a, b])  # in arithmetic.py

    def compare(self, sides: list[Value], operators: Sequence[ast.cmpop]) -> Value:
        true = ir.IntType(1)(1)
        for left, operator, right in zip(sides, operators, sides[1:], strict=False):
            test = self.code.icmp_unsigned if left.kind == "uint" else self.code.icmp_signed
            true = self.code.and_(true, test(_COMPARISONS[type(operator)], left.word, right.word))
        return Value(self.code.zext(true, WORD))

    def call(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> Value:
        match name, arguments:
            case "address", [ast.Name(other)] if other in self.declared:
                return Value(self.code.ptrtoint(self.declared[other], WORD))
            case "here", []:
                entry = next(iter(self.declared.values()))
                return Value(self.code.sub(self.code.ptrtoint(entry, WORD), WORD(1)))
        words = [self.value(argument).word for argument in arguments]
        match name, words:
            case _, [word] if name in _CASTS:
                return Value(word, name)
            case "stack", [ir.Constant(constant=size)]:
                return Value(self.code.ptrtoint(self.slots.alloca(ir.ArrayType(WORD, size)), WORD), "ptr32")
            case "abs", [word]:
                negative = self.code.icmp_signed("<", word, WORD(0))
                return Value(self.code.select(negative, self.code.neg(word), word))
            case (("min" | "max"), [a, b]):
                first = self.code.icmp_signed("<" if name == "min" else ">", a, b)
                return Value(self.code.select(first, a, b))
            case "call", [where, *rest]:
                pointer = self.code.inttoptr(where, ir.FunctionType(WORD, [WORD] * len(rest)).as_pointer())
                return Value(self.code.call(pointer, rest))
            case _ if name in self.declared and len(words) == len(self.declared[name].args):
                return Value(self.code.call(self.declared[name], words))
        raise self.unknown(node)

    def block(self) -> Any:
        return self.target.append_basic_block()

    def unknown(self, node: ast.AST) -> Exception:
        text = ast.unparse(node).partition("\n")[0]
        return self.function.refuse(node, f"`{text}` cannot be made into machine code")


def _mark(access: Any, kind: str) -> Any:
    """Make a load or a store volatile where its pointer is. llvmlite has no option for it."""
    if kind == "volatile32":
        describe = access.descr

        def volatile(text: list[str]) -> None:
            describe(text)
            text[-1] = text[-1].replace(" ", " volatile ", 1)

        access.descr = volatile
    return access
