"""Functions that are compiled once, and found on disk by later processes.

The cache holds two kinds of entry. An executable is filed under a digest of the traced program, which is right for
any code. For a call that involves only jvar's own code and plain values, an outline is filed under a digest of those:
it has the shapes of the result and the executable's key, so that such a call need not be traced again.
"""

import contextlib
import dataclasses
import functools
import pickle
import threading
import uuid
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
from jax.core import Tracer
from jaxtyping import PyTree

from jvar.sampling import cache, executables
from jvar.sampling.compiler import Wishes, known_options
from jvar.sampling.own_code import ForeignError, describe_value, digest, digest_code
from jvar.sampling.surroundings import default_device, digest_surroundings

_era = [0]


def retrace_foreign_code(era: int | None = None) -> int:
    """Trace users' own parts again at their next use, since a variable or function that they use may have changed.

    Returns a number for this occasion. Other processes that are given it as `era` trace again only once for it.
    """
    _era[0] = era = era or uuid.uuid4().int
    return era


def era_of(static: object) -> int:
    """A number that changes when code that involves `static` must be traced again."""
    try:
        describe_value(static, [])
    except ForeignError:
        return _era[0]
    return -1


@dataclasses.dataclass(frozen=True)
class Program:
    """Like `jax.jit(function, static_argnums=0)`, for a function at the top level of one of jvar's modules.

    `wishes` are options for XLA's CPU compiler.
    """

    function: Callable[..., PyTree]
    wishes: Wishes = ()

    def __call__(self, static: Hashable, *arguments: PyTree) -> PyTree:
        leaves, settings = jax.tree.leaves(arguments), jax.config.values
        debugging = settings["jax_disable_jit"] or settings["jax_debug_nans"] or settings["jax_debug_infs"]
        if debugging or any(isinstance(leaf, Tracer) for leaf in leaves):
            return jax.jit(self.function, static_argnums=0)(static, *arguments)
        return self._instance(static, arguments).run(leaves)

    def shapes(self, static: Hashable, *arguments: PyTree) -> PyTree:
        """What `jax.eval_shape` gives for that call."""
        if jax.config.values["jax_disable_jit"] or not _is_hashable(static):
            return jax.eval_shape(functools.partial(self.function, static), *arguments)
        return self._instance(static, arguments).shapes()

    def _instance(self, static: Hashable, arguments: tuple[PyTree, ...]) -> "_Instance":
        return _instance.eval_shape(self, static, arguments)


def compiled(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """The same for a function without a static argument."""

    def call(_: None, *arguments: PyTree) -> PyTree:
        return function(*arguments)

    return functools.partial(Program(call), None)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _instance(program: Program, static: Hashable, arguments: tuple[PyTree, ...]) -> "_Instance":
    """JAX remembers this result, so it tells calls apart just as `jit` does, and `jax.clear_caches` frees it."""
    leaves, tree = jax.tree.flatten(arguments)
    return _Instance(program, static, tree, [_form(jax.typeof(leaf)) for leaf in leaves])


class _Outline(NamedTuple):
    """The structure of a result, the form of each of its arrays, and the executable's key if that is known."""

    tree: Any
    forms: list[tuple[Any, ...]]
    key: str | None = None


@jax.tree_util.register_static
class _Instance:
    """A program for one static argument, one form of the others, and one set of JAX's settings."""

    def __init__(self, program: Program, static: Hashable, tree: Any, forms: list[tuple[Any, ...]]) -> None:
        self._program, self._static, self._tree, self._forms = program, static, tree, forms
        self._lock = threading.RLock()
        self._era, self._foreign = None, False
        self._name: str | None = None
        self._outline = _Outline(None, [])
        self._traced: Any = None
        self._executable: Any = None
        self._executable_key: str | None = None

    def shapes(self) -> PyTree:
        with self._lock:
            self._refresh()
            return jax.tree.unflatten(self._outline.tree, map(_shaped, self._outline.forms))

    def run(self, leaves: list[Any]) -> PyTree:
        with self._lock:
            self._refresh()
            ready = self._executable is not None and self._traced is None
            results = None if ready else self._first_run(leaves)
            executable: Any = self._executable
            tree = self._outline.tree
        return jax.tree.unflatten(tree, executable(*leaves) if results is None else results)

    def _refresh(self) -> None:
        """Get the outline, unless that in hand still holds."""
        era = _era[0]
        if self._era is not None and (self._era == era or not self._foreign):
            return
        self._name = self._find_name()
        if not self._read_outline():
            self._trace()
            self._write_outline()
        self._era = era

    def _find_name(self) -> str | None:
        """The key of the outline, or None if only a trace can tell what the call does."""
        classes: list[type] = []
        try:
            arguments = jax.tree.unflatten(self._tree, map(repr, self._forms))
            call = describe_value((self._static, arguments), classes)
        except (ForeignError, TypeError, AttributeError):
            self._foreign = True
            return None
        # On an accelerator, a trace depends on what the device was found to be able to do.
        if cache.is_on() and default_device().platform == "cpu":
            with contextlib.suppress(ForeignError, OSError, ValueError):
                code = digest_code([self._program.function, *dict.fromkeys(classes)])
                return digest(call, code, self._program.wishes, digest_surroundings())
        return None

    def _read_outline(self) -> bool:
        if self._name is None or (entry := cache.read(self._name)) is None:
            return False
        skeleton, forms, key = pickle.loads(entry)
        self._outline = _Outline(jax.tree.structure(skeleton), forms, key)
        return True

    def _write_outline(self) -> None:
        if self._name is not None:
            tree, forms, key = self._outline
            cache.write(self._name, pickle.dumps((jax.tree.unflatten(tree, range(len(forms))), forms, key)))

    def _trace(self) -> Any:
        trees = []

        # The executable takes and gives flat lists, so that an entry holds nothing of the user's classes.
        def flat(*leaves: Any) -> list[Any]:
            results, tree = jax.tree.flatten(
                self._program.function(self._static, *jax.tree.unflatten(self._tree, leaves))
            )
            trees.append(tree)
            return results

        flat.__name__ = self._program.function.__name__
        self._traced = jax.jit(flat, keep_unused=True).trace(*map(_shaped, self._forms))
        self._outline = _Outline(trees[0], [_form(result) for result in self._traced.out_info])
        return self._traced

    def _first_run(self, leaves: list[Any]) -> list[Any] | None:
        """Find or make the executable. One from the cache is tried at once, and its results are returned."""
        results = self._try_kept(self._outline.key, leaves)
        if results is None:
            lowered = (self._traced or self._trace()).lower()
            device, wishes = default_device(), self._program.wishes
            key = executables.key_of(lowered, (wishes, self._forms), [device])
            if key is None or key != self._executable_key:
                results = self._try_kept(key, leaves)
                if results is None:
                    options = known_options(wishes) if device.platform == "cpu" else None
                    self._executable = executables.compile_and_keep(lowered, key, options).run
            self._outline, self._executable_key = self._outline._replace(key=key), key
            self._write_outline()
        self._traced = None
        return results

    def _try_kept(self, key: str | None, leaves: list[Any]) -> list[Any] | None:
        trees = map(jax.tree.structure, (((0,) * len(leaves), {}), [0] * len(self._outline.forms)))
        if (kept := executables.load(key, *trees, devices=[default_device()])) is None:
            return None
        try:
            results = jax.block_until_ready(kept.run(*leaves))
        except jax.errors.JaxRuntimeError:
            # If the fault is the call's and not the entry's, it will show again after compiling.
            return None
        self._executable = kept.run
        return results


def _form(array: Any) -> tuple[Any, ...]:
    return array.shape, array.dtype, array.weak_type


def _shaped(form: tuple[Any, ...]) -> jax.ShapeDtypeStruct:
    shape, dtype, weak = form
    return jax.ShapeDtypeStruct(shape, dtype, weak_type=weak)


def _is_hashable(value: object) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True
