"""Small changes to a module's functions, made in memory."""

import ast
import gc
from collections import Counter
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType

from tests.mutation.replay import can_replay

OPERATORS = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.NotIn: (ast.In,),
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
    ast.Mult: (ast.FloorDiv,),
    ast.FloorDiv: (ast.Mult,),
    ast.BitAnd: (ast.BitOr,),
    ast.BitOr: (ast.BitAnd,),
    ast.And: (ast.Or,),
    ast.Or: (ast.And,),
}
_PAIRS = (
    ("min", "max"),
    ("minimum", "maximum"),
    ("min_horizontal", "max_horizontal"),
    ("any", "all"),
    ("first", "last"),
    ("right", "left"),
    ("is_null", "is_not_null"),
    ("forward_fill", "backward_fill"),
)
OPPOSITES = dict(_PAIRS) | {b: a for a, b in _PAIRS}


def changed(node, **fields):
    vars(twin := copy(node)).update(fields)
    return twin


def replacements(node):
    match node:
        case ast.Compare(ops=ops):
            for i, op in enumerate(ops):
                for other in OPERATORS[type(op)]:
                    yield changed(node, ops=[*ops[:i], other(), *ops[i + 1 :]])
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            yield from (changed(node, op=OPERATORS[type(node.op)][0]()), node.left, node.right)
        case ast.BinOp(op=op) | ast.AugAssign(op=op) | ast.BoolOp(op=op):
            yield from (changed(node, op=other()) for other in OPERATORS.get(type(op), ()))
        case ast.UnaryOp() | ast.Call(func=ast.Name(id="abs") | ast.Attribute(attr="abs")):
            yield node.operand if isinstance(node, ast.UnaryOp) else node.args[0]
        case ast.Call(func=ast.Attribute(attr=name)) if name in OPPOSITES:
            yield changed(node, func=changed(node.func, attr=OPPOSITES[name]))
        case ast.Call(func=ast.Name(id=name)) if name in OPPOSITES:
            yield changed(node, func=changed(node.func, id=OPPOSITES[name]))
        case ast.keyword(value=ast.Constant(value=str(word))) if word in OPPOSITES:
            yield changed(node, value=changed(node.value, value=OPPOSITES[word]))
        case ast.Constant(value=bool(value)):
            yield changed(node, value=not value)
        case ast.Constant(value=int(value)):
            yield changed(node, value=0 if value == 1 else value + 1)


@dataclass
class Mutant:
    name: str  # has no line number, so that it outlasts edits elsewhere
    line: int
    function: FunctionType
    replayable: bool
    code: CodeType

    @contextmanager
    def applied(self):
        original, self.function.__code__ = self.function.__code__, self.code
        try:
            yield
        finally:
            self.function.__code__ = original


def mutants_of(module):
    """Module-level constants, default arguments and annotations are left alone."""
    path, seen = Path(module.__file__), Counter()
    functions = {
        found.__code__.co_qualname: found
        for found in gc.get_referrers(vars(module))
        if type(found) is FunctionType
    }
    for qualified, definition in _definitions(ast.parse(path.read_text(encoding="utf-8"))):
        replayable = can_replay(definition)
        for node, put in list(_places(definition, ["body"])):
            for replacement in replacements(node):
                put(replacement)
                compiled = compile(ast.Module([definition], []), str(path), "exec")
                put(node)
                code = [constant for constant in compiled.co_consts if type(constant) is CodeType][-1]
                name = f"{path.parent.name}/{path.name} {qualified}: {ast.unparse(node)}"
                seen[name := f"{name} => {ast.unparse(replacement)}"] += 1
                yield Mutant(f"{name} #{seen[name]}", node.lineno, functions[qualified], replayable, code)


def _definitions(parent, prefix=""):
    for node in parent.body:
        if isinstance(node, ast.FunctionDef):
            yield prefix + node.name, node
        elif isinstance(node, ast.ClassDef):
            yield from _definitions(node, f"{node.name}.")


def _places(parent, fields):
    """Each node below `parent`, with a function that puts another in its place."""
    for field in sorted(set(fields) - {"annotation", "returns"}):
        value = getattr(parent, field, None)
        holder, keys = (value, range(len(value))) if isinstance(value, list) else (vars(parent), [field])
        for key in keys if value else ():
            if isinstance(node := holder[key], ast.AST):
                yield node, lambda other, holder=holder, key=key: holder.__setitem__(key, other)
                yield from _places(node, node._fields)
