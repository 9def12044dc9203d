"""Keeping compiled samplers on disk."""

import jax
import platformdirs


def keep_compilations() -> None:
    """Turn on JAX's persistent cache for this process, in the user's cache folder unless one is already set."""
    if not jax.config.jax_compilation_cache_dir:  # pyright: ignore[reportAttributeAccessIssue]
        jax.config.update("jax_compilation_cache_dir", str(platformdirs.user_cache_path("jvar") / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
