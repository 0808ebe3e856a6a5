"""Spares a mutant the tests in which its function returns just what the original does.

A mistake here can only hide a kill, never invent one: a kill is always a real test's failure.
"""

import ast
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import polars as pl


@contextmanager
def recording(functions):
    """Gives the arguments of every call to each of the functions."""
    calls, by_code = defaultdict(list), {id(function.__code__): function for function in functions}

    def on_call(frame, event, _):
        function = by_code.get(id(frame.f_code))
        # The argument of RESUME tells a call from a generator's waking.
        if function and frame.f_code.co_code[frame.f_lasti + 1] & 3 == 0:
            calls[function].append(dict(frame.f_locals))

    sys.settrace(on_call)
    try:
        yield calls
    finally:
        sys.settrace(None)


def can_replay(definition):
    """Whether all that a function does is in what it returns, or in the object that it makes."""
    parameters = definition.args
    if parameters.vararg or any(parameter.arg in ("notices", "parts") for parameter in parameters.args):
        return False
    stores = (node for node in ast.walk(definition) if isinstance(getattr(node, "ctx", None), ast.Store))
    changes_self = any(ast.unparse(node).startswith("self.") for node in stores)
    return definition.name == "__init__" or not (changes_self or ast.unparse(definition.returns) == "None")


def result_of(function, arguments):
    if function.__name__ == "__init__":
        made = object.__new__(type(arguments["self"]))
        function(**arguments | {"self": made})
        return made
    result = function(**arguments)
    return list(result) if isinstance(result, Iterator) else result


def same(a, b):
    if a is b or type(a) is not type(b):
        return a is b
    match a:
        case np.ndarray():
            return a.dtype == b.dtype and np.array_equal(a, b)
        case pl.DataFrame() | pl.Series():
            return a.equals(b)
        case pl.Expr():
            return a.meta.eq(b)
        case dict():
            return same(list(a.items()), list(b.items()))
        case list() | tuple():
            return len(a) == len(b) and all(map(same, a, b))
    return same(vars(a), vars(b)) if hasattr(a, "__dict__") else a == b
