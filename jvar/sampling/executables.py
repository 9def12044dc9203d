"""Executables in the cache, under a digest of the traced program. That key is right for anybody's code."""

import contextlib
import functools
import pickle
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jvar.sampling import cache
from jvar.sampling.own_code import ForeignError, describe_value, digest
from jvar.sampling.surroundings import digest_surroundings

_CALLBACK = re.compile(r"custom_call @\S*callback")


class Executable(NamedTuple):
    """A compiled function, and the bytes that it needs on each device: for arguments and results, and to work in."""

    run: Any
    lasting: int
    working: int


def key_of(lowered: Any, options: object, devices: Sequence[Any]) -> str | None:
    """None for a program that calls back into Python, or whose constants cannot be read.

    It must come from a `jit` with `keep_unused`, or functions that use different arguments could have one text.
    """
    text = lowered.as_text()
    if _CALLBACK.search(text):
        return None
    try:
        # Newer versions of JAX leave the arrays that a function closes over out of the text.
        constants = [describe_value(np.asarray(one), []) for one in lowered._lowering.const_args]
    except (AttributeError, TypeError, ForeignError):
        return None
    forms = [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves((lowered.args_info, lowered.out_info))]
    return digest(text, constants, forms, options, [one.id for one in devices], digest_surroundings())


def load(key: str | None, in_tree: Any, out_tree: Any, devices: Sequence[Any]) -> Executable | None:
    """The executable of that key, if the cache has a sound one."""
    if key is None or (entry := cache.read(key)) is None:
        return None
    from jax.experimental.serialize_executable import deserialize_and_load

    # Whatever is wrong with an entry, compiling replaces it.
    with contextlib.suppress(Exception):
        from jaxlib import lapack

        # JAX finds LAPACK's routines when it first lowers a call to one. Without this the process would crash.
        lapack.prepare_lapack_call("potrf_ffi", np.dtype(float))
        code, *sizes = pickle.loads(entry)
        return Executable(deserialize_and_load(code, in_tree, out_tree, devices[0].client, devices), *sizes)
    return None


def compile_and_keep(lowered: Any, key: str | None, options: Mapping[str, Any] | None = None) -> Executable:
    """Compile a program, and put it in the cache."""
    from jax.experimental.serialize_executable import serialize

    with _jax_events() as events:
        compiled = lowered.compile(options)
    use = compiled.memory_analysis()
    sizes = use.argument_size_in_bytes + use.output_size_in_bytes, use.temp_size_in_bytes
    # An executable that came from JAX's own cache would be written without its machine code.
    if key is not None and cache.is_on() and "/jax/compilation_cache/cache_hits" not in events:
        with contextlib.suppress(ValueError, TypeError, RuntimeError, pickle.PicklingError):
            cache.write(key, pickle.dumps((serialize(compiled)[0], *sizes)))
    return Executable(compiled, *sizes)


def find_or_compile(lowered: Any, options: object, devices: Sequence[Any]) -> Executable:
    """The executable of a program whose `jit` was given these `options`."""
    # JAX may hand out again what it once read from its own cache, which then cannot be told from a compilation.
    key = None if jax.config.values["jax_compilation_cache_dir"] else key_of(lowered, options, devices)
    found = [] if key is None else _in_memory(key)
    if not found:
        found.append(load(key, lowered.in_tree, lowered.out_tree, devices) or compile_and_keep(lowered, key))
    return found[0]


@functools.lru_cache(maxsize=8)
def _in_memory(key: str) -> list[Executable]:
    return []


@contextlib.contextmanager
def _jax_events() -> Iterator[list[str]]:
    events = []

    def listen(event: str, **_: object) -> None:
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_listener(listen)
