"""The decorator of the public functions."""

import inspect
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from ..errors import InputError, suggest
from .arguments import ARGUMENTS, NET, SETTINGS, read
from .progress import progress_bar

P = ParamSpec("P")
T = TypeVar("T")


def public(function: Callable[Concatenate[Any, P], T]) -> Callable[Concatenate[Any, P], T]:
    """Check the arguments of each call, and add them to the function's signature and docstring.

    A first argument called `net` may then be a path or an example's name, and `progress=True` shows a bar.
    """
    signature = _spelled_out(inspect.signature(function))
    takes_net = next(iter(signature.parameters)) == "net"
    table = ARGUMENTS | ({"net": (NET, "The stochastic Petri net.")} if takes_net else {})

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> T:
        for name in keywords.keys() - signature.parameters.keys():
            if name in SETTINGS:  # It is no slip of the pen, so a similar word would mislead.
                known = f"It takes: {', '.join(signature.parameters)}. spn.run takes the settings of every method."
                raise InputError(f"There is no setting '{name}' in spn.{function.__name__}. {known}")
            hint = suggest(name, signature.parameters) or f" Use any of: {', '.join(signature.parameters)}."
            raise InputError(f"There is no setting '{name}'.{hint}")
        try:
            call = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise InputError(f"{function.__name__}(): {error}. See help(spn.{function.__name__}).") from None
        given = call.arguments
        for name, value in list(given.items()):
            if value is None and signature.parameters[name].default is not inspect.Parameter.empty:
                del given[name]
            else:
                given[name] = read(name, table[name][0], value)
        with ExitStack() as stack:
            if isinstance(wanted := given.get("progress"), bool):
                given["progress"] = stack.enter_context(progress_bar(function.__name__)) if wanted else None
            return function(**given)  # type: ignore[call-arg]

    checked.__signature__ = signature  # type: ignore[attr-defined]
    lines = ["Parameters", "----------"]
    for name in signature.parameters:
        kind, text = table[name]
        lines += [f"{name} : {kind.title}".removesuffix(" : "), f"    {text}"]
    summary, heading, rest = inspect.cleandoc(function.__doc__ or "").partition("Returns\n-------")
    checked.__doc__ = summary + "\n".join(lines) + "\n\n" + heading + rest
    return checked


def _spelled_out(signature: inspect.Signature) -> inspect.Signature:
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    more = [name for name in SETTINGS if name not in signature.parameters] * ("settings" in signature.parameters)
    added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in more]
    return signature.replace(parameters=[*own, *added])
