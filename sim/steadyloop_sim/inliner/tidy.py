"""Take out what inlining leaves behind. Viper optimises nothing, so every needless local costs cycles.

Expressions have no effects. So one may be moved to wherever nothing that it reads has been written meanwhile.
A call out of the kernel is the exception: it is never moved, and counts as writing every word.
"""

import ast
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

from steadyloop_sim.inliner.trees import assign, calls_out, inputs, key, known, load, substituted

Block = list[ast.stmt]

_RESERVED = ("w", "law", "ring", "bounds", "self", "int", "ptr32", "step", "micropython")


def tidy(body: Block) -> Block:
    """The same function with fewer locals and statements. Only inlined locals, with # in their names, go."""
    before = None
    while before != (before := ast.dump(ast.Module(body, []))):
        body = _rewritten(body, {})
        _forward(body, Counter(_written(body)), Counter(_read(body)))
    clashes: set[tuple[str, str]] = set()
    _live(body, set(), clashes)
    return _rewritten(body, _short_names(body, clashes))


def _flat(block: Iterable[ast.stmt]) -> Iterator[ast.stmt]:
    for statement in block:
        yield statement
        if isinstance(statement, ast.If | ast.While):
            yield from _flat([*statement.body, *statement.orelse])


def _own_reads(statement: ast.stmt) -> list[str]:
    match statement:
        case ast.Assign([ast.Subscript(array, index)], value):
            return [*inputs(array), *inputs(index), *inputs(value)]
        case (
            ast.Assign(value=value)
            | ast.Expr(value=value)
            | ast.Return(value=ast.expr() as value)
            | ast.If(test=value)
            | ast.While(test=value)
        ):
            return list(inputs(value))
    raise AssertionError(statement)


def _read(block: Block) -> list[str]:
    return [name for statement in _flat(block) for name in _own_reads(statement)]


def _written(block: Block) -> list[str]:
    statements = list(_flat(block))
    targets = [key(statement.targets[0]) for statement in statements if isinstance(statement, ast.Assign)]
    return targets + ["[]"] * any(map(calls_out, statements))


def _disturbs(block: Block, value: ast.expr) -> bool:
    """Whether the statements could change the value."""
    read, written = set(inputs(value)), set(_written(block))
    words = [{name for name in names if name[0] == "["} for names in (read, written)]
    return bool(read & written or (all(words) and "[]" in read | written))


def _rewritten(block: Block, values: dict[str, ast.expr]) -> Block:
    """With locals replaced, and without the branches that cannot be taken, or copies of a local to itself."""
    new: Block = []
    for statement in block:
        match statement:
            case ast.Assign([target], value):
                target, value = substituted(target, values), substituted(value, values)
                if ast.dump(target) != ast.dump(value):
                    new.append(assign(target, value))
            case ast.Expr(value):
                new.append(ast.Expr(substituted(value, values)))
            case ast.Return(ast.expr() as value):
                return [*new, ast.Return(substituted(value, values))]
            case ast.While(test, body):
                new.append(ast.While(substituted(test, values), _rewritten(body, values), []))
            case ast.If(test, body, orelse):
                test = substituted(test, values)
                body, orelse = _rewritten(body, values), _rewritten(orelse, values)
                if known(test) is not None:
                    new += body if known(test) else orelse
                elif body:
                    new.append(ast.If(test, body, orelse))
                elif orelse:
                    new.append(ast.If(ast.UnaryOp(ast.Not(), test), orelse, []))
    return new


def _forward(block: Block, writes: Counter[str], reads: Counter[str]) -> None:
    """Move each local that is set once to where it is used: into the expression, or into the one branch."""
    for k in reversed(range(len(block))):
        statement = block[k]
        if isinstance(statement, ast.If | ast.While):
            _forward(statement.body, writes, reads)
            _forward(statement.orelse, writes, reads)
        if not isinstance(statement, ast.Assign) or "#" not in (name := key(statement.targets[0])):
            continue
        if calls_out(statement):
            continue
        value, uses = statement.value, reads[name]
        if not uses:
            reads.subtract(inputs(value))
            del block[k]
        if not uses or writes[name] > 1:
            continue
        end, left = k, uses
        while left > 0 and end + 1 < len(block):
            end += 1
            left -= _read([block[end]]).count(name)
        if left or _disturbs(block[k + 1 : end], value):
            continue
        last = block[end]
        at_once = _own_reads(last).count(name) == _read([last]).count(name) and not isinstance(
            last, ast.While
        )
        plain = isinstance(value, ast.Name | ast.Constant)
        if (at_once and (plain or uses == 1)) or (plain and not _disturbs([last], value)):
            reads.subtract(_read(block[k : end + 1]))
            block[k : end + 1] = span = _rewritten(block[k + 1 : end + 1], {name: value})
            reads.update(_read(span))
        elif isinstance(last, ast.If):
            for branch in (last.body, last.orelse):
                if _read(branch).count(name) == uses:
                    branch.insert(0, block.pop(k))


def _live(block: Block, live: set[str], clashes: set[tuple[str, str]]) -> set[str]:
    """The locals that matter before `block`, given those after it. Notes which cannot share a name."""
    for statement in reversed(block):
        match statement:
            case ast.Assign([ast.Name(name)], value):
                others = live - {name, getattr(value, "id", name)}
                clashes |= {(name, other) for other in others} | {(other, name) for other in others}
                live = live - {name}
            case ast.Return():
                live = set()
            case ast.If(_, body, orelse):
                live = _live(body, live, clashes) | _live(orelse, live, clashes)
            case ast.While(_, body):
                for _ in range(2):
                    live = live | _live(body, live | set(_own_reads(statement)), clashes)
        live = live | set(_own_reads(statement))
    return live


def _short_names(body: Block, clashes: set[tuple[str, str]]) -> dict[str, ast.expr]:
    """A name for each local. Those whose lives allow it share one, so that a copy comes to nothing."""
    groups = {name: [name] for name in _written(body) if "#" in name}

    def fit(one: list[str], other: list[str]) -> bool:
        return not any(pair in clashes for pair in itertools.product(one, other))

    for statement in _flat(body):
        match statement:
            case ast.Assign([ast.Name(target)], ast.Name(source)) if {target, source} <= groups.keys():
                if groups[target] is not groups[source] and fit(groups[target], groups[source]):
                    both = groups[source] + groups[target]
                    groups.update(dict.fromkeys(both, both))

    reads = Counter(name for statement in body for name in _own_reads(statement))  # by every sample
    rivals = Counter(name for name, other in clashes if reads[other])

    def worth(group: list[str]) -> float:
        """Viper keeps one integer in a register, r. It serves best many busy locals with short lives."""
        if "r#1" in group:
            return 0
        return sum(reads[name] for name in group) / (1 + max(rivals[name] for name in group))

    taken = {"r": ["r"], "y": ["y"]}
    names: dict[str, ast.expr] = {}
    for group in sorted(groups.values(), key=worth, reverse=True):
        if group[0] not in names:
            # The outermost function's word for it says most.
            first = min(group, key=lambda name: (name.startswith("part#"), float(name.partition("#")[2])))
            stem = first.partition("#")[0]
            choices = itertools.chain(["r", stem], (f"{stem}{k}" for k in itertools.count(2)))
            short = next(
                name for name in choices if name not in _RESERVED and fit(taken.get(name, []), group)
            )
            taken.setdefault(short, []).extend(group)
            names.update(dict.fromkeys(group, load(short)))
    return names
