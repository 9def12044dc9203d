"""A model as JSON, and as the call that builds it. Reading imports nothing and runs no code from the text."""

import dataclasses
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jvar.conjugate.prior import ConjugateMinnesota
from jvar.error_models.cholesky import CholeskySV
from jvar.error_models.common import CommonSV
from jvar.error_models.factor import FactorSV
from jvar.error_models.order_invariant import OrderInvariantSV
from jvar.error_models.wishart import Wishart
from jvar.model import VAR
from jvar.priors.dirichlet_laplace import DirichletLaplace
from jvar.priors.horseshoe import Horseshoe
from jvar.priors.minnesota import Minnesota, MinnesotaHorseshoe
from jvar.priors.normal import Fixed, Normal
from jvar.priors.normal_gamma import R2D2, NormalGamma
from jvar.priors.ssvs import SSVS
from jvar.sampling.drift import Drift
from jvar.sampling.dummy_observations import DummyObservations
from jvar.variances.constant import Constant
from jvar.variances.stochastic import SV

BUILT_IN: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(VAR, FactorSV, CholeskySV, OrderInvariantSV, CommonSV, Wishart, SV, Constant, ConjugateMinnesota),
        *(DirichletLaplace, Horseshoe, NormalGamma, R2D2, SSVS, Minnesota, MinnesotaHorseshoe, Normal, Fixed),
        DummyObservations,
        Drift,
    )
}


def encode(value: Any) -> Any:
    """A model, or any of its settings, in JSON's types."""
    if isinstance(value, eqx.Module):
        settings = {name: encode(setting) for name, setting in _settings(value).items()}
        outside = {} if BUILT_IN.get(type(value).__name__) is type(value) else {"outside": True}
        return {"type": type(value).__name__, "settings": settings, **outside}
    if isinstance(value, Mapping):
        return {"mapping": {name: encode(item) for name, item in value.items()}}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(f"The setting {value!r} cannot be stored; use numbers, strings, and tuples of them.")


def decode(value: Any, types: Iterable[type] = ()) -> Any:
    """The inverse of `encode`. `types` admits classes from outside the package."""
    types = tuple(types)
    if isinstance(value, list):
        return tuple(decode(item, types) for item in value)
    if not isinstance(value, dict):
        return value
    if "mapping" in value:
        return {name: decode(item, types) for name, item in value["mapping"].items()}
    known = {kind.__name__: kind for kind in types} if value.get("outside") else BUILT_IN
    if value["type"] not in known:
        raise ValueError(
            f"The model uses {value['type']}, which is not part of jvar; import that class yourself and pass "
            f"types=[{value['type']}] to load."
        )
    return known[value["type"]](**{name: decode(item, types) for name, item in value["settings"].items()})


def require_storable(model: VAR) -> None:
    """Refuse, before any work, a model that would come back from a store as another, or not at all."""
    encoded = encode(model)
    try:
        restored = encode(decode(encoded, _classes(model)))
    except (TypeError, ValueError):
        restored = None
    if restored != encoded:
        outside = [kind.__name__ for kind in _classes(model) if kind not in BUILT_IN.values()]
        raise ValueError(
            f"The model cannot be stored, because {' or '.join(outside) or 'it'} cannot be rebuilt from its fields; "
            "make its constructor take exactly those, and keep them as they are given."
        )


def call_text(value: Any, shorten: bool = True) -> str:
    """The Python call that builds a model, without the settings that are at their defaults."""
    if isinstance(value, tuple) and any(isinstance(item, eqx.Module) for item in value):
        return f"({', '.join(call_text(item, shorten) for item in value)})"
    if not isinstance(value, eqx.Module):
        text = repr(value)
        return text[:76] + " …" if shorten and len(text) >= 80 else text
    defaults = {
        name: parameter.default for name, parameter in inspect.signature(type(value)).parameters.items()
    }
    shown = [
        f"{name}={call_text(setting, shorten)}"
        for name, setting in _settings(value).items()
        if name in ("prior", "factors") or setting != defaults.get(name)
    ]
    return f"{type(value).__name__}({', '.join(shown)})"


def _settings(module: eqx.Module) -> dict[str, Any]:
    fields = [(field, getattr(module, field.name)) for field in dataclasses.fields(module) if field.init]
    return {
        field.name: value
        for field, value in fields
        if not (field.metadata.get("added") and value == field.default)
    }


def _classes(module: eqx.Module) -> list[type]:
    """The classes of a model and of all its parts."""
    parts = jax.tree.leaves(_settings(module), is_leaf=lambda part: isinstance(part, eqx.Module))
    return [
        type(module),
        *(kind for part in parts if isinstance(part, eqx.Module) for kind in _classes(part)),
    ]
