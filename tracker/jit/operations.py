"""The means to teach numba an operation on our types."""

import functools
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing import signature, templates
from numba.extending import lower_builtin

Emit = Callable[..., Any]
"""Takes numba's context, LLVM's builder and the arguments' values, and gives the result's."""
Definition = Callable[..., tuple[Any, Emit] | None]
"""Takes the arguments' types. If it applies, it gives the result's type and how to emit it."""


def operation(function: Any, *patterns: tuple[Any, ...]) -> Callable[[Definition], Definition]:
    """Define a function for arguments of the classes in any of `patterns`, or else for all."""

    def register(definition: Definition) -> Definition:
        templates.infer_global(function, function_type(function, definition, patterns))
        return definition

    return register


def function_type(function: Any, definition: Definition, patterns: tuple[Any, ...] = ()) -> Any:
    defined = functools.cache(definition)

    def generic(template: object, kinds: tuple[Any, ...], named: object) -> Any:
        kinds = tuple(map(_plain, kinds))
        if patterns and not any(_matches(kinds, pattern) for pattern in patterns):
            return None
        return (found := defined(*kinds)) and signature(found[0], *kinds)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        found = defined(*map(_plain, call.args))
        assert found
        result = found[1](context, builder, *values)
        return context.get_dummy_value() if found[0] == types.none else result

    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(lower)
    members = {"key": staticmethod(function), "generic": generic}
    return types.Function(type("Template", (templates.AbstractTemplate,), members))


def _plain(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return types.Tuple([_plain(part) for part in kind])
    return types.unliteral(kind)


def _matches(kinds: tuple[Any, ...], pattern: tuple[Any, ...]) -> bool:
    return len(kinds) == len(pattern) and all(map(isinstance, kinds, pattern))
