"""A prior or an error model from text such as "dl" or "NormalGamma(a=0.3)". The text is parsed, never run."""

import ast
import inspect
from typing import Any

from jvar.results.model_json import BUILT_IN

_SHORT_NAMES = {
    "dl": "DirichletLaplace",
    "hs": "Horseshoe",
    "ng": "NormalGamma",
    "conjugate": "ConjugateMinnesota",
    "dummies": "DummyObservations",
    "common": "CommonSV",
    "factor": "FactorSV",
    "cholesky": "CholeskySV",
    "orderinvariant": "OrderInvariantSV",
}


def parse_part(text: str, kinds: type | tuple[type, ...], what: str) -> Any:
    """The part of a model that `text` names or builds, which must be one of `kinds`."""
    name, bracket, rest = str(text).strip().partition("(")
    kind = _find(name)
    if kind is None or not issubclass(kind, kinds):
        choices = [name for name, known in BUILT_IN.items() if issubclass(known, kinds)]
        cure = f"choose one of {', '.join(choices)}"
        if len(choices) == 1:
            settings = ", ".join(inspect.signature(BUILT_IN[choices[0]]).parameters)
            cure = f'write "{choices[0]}(NAME=VALUE)", with any of {settings}'
        raise ValueError(f"{what} cannot be {text!r}; {cure}.")
    try:
        call = ast.parse(f"{kind.__name__}({rest if bracket else ')'}", mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(
            f"Cannot read {what} {text!r}; write it as in Python, with text and dates in quotes, like "
            "\"Horseshoe(groups='equation')\"."
        ) from None
    part = _value(call)
    if not isinstance(part, kind):
        raise ValueError(f"{what} must be one call, like {kind.__name__}(), not {text!r}.")
    return part


def _find(name: str) -> type | None:
    key = "".join(filter(str.isalnum, name)).lower()
    return BUILT_IN.get(_SHORT_NAMES.get(key, "")) or {n.lower(): k for n, k in BUILT_IN.items()}.get(key)


def _value(node: ast.expr) -> Any:
    match node:
        case ast.Call(func=ast.Name(id=name)) if kind := _find(name):
            return _build(kind, node)
        case ast.Name(id=name):
            # Shells eat quotes, so a bare word is a string, unless it names a part.
            kind = _find(name)
            return {"true": True, "false": False}.get(name, name) if kind is None else _build(kind)
        case ast.BinOp(
            ast.Constant(int() | float() as top), ast.Div(), ast.Constant(int() | float() as n)
        ) if n:
            return top / n
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise ValueError(
            f"Cannot read the setting {ast.unparse(node)!r}; use numbers, quoted text, pairs in brackets, "
            "and jvar's own priors and volatility models."
        ) from None


def _build(kind: type, call: ast.Call | None = None) -> Any:
    positional = [] if call is None else [_value(argument) for argument in call.args]
    named = {} if call is None else {str(keyword.arg): _value(keyword.value) for keyword in call.keywords}
    signature = inspect.signature(kind)
    try:
        signature.bind(*positional, **named)
    except TypeError as error:
        settings = ", ".join(signature.parameters) or "none"
        raise ValueError(f"{kind.__name__}: {error}; its settings are {settings}.") from None
    return kind(*positional, **named)
