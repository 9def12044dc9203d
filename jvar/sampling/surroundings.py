"""Everything outside a program that can change the machine code that is made of it."""

import functools
import os
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from jvar.sampling.own_code import NUMERICAL, digest

# JAX's modules add settings of their own as they are imported, which a process that does not trace never does.
_SETTINGS = sorted(name for name in jax.config.values if "_cache" not in name and "_log" not in name)
_VARIABLES = "XLA_FLAGS", "LIBTPU_INIT_ARGS", "NPROC", "PJRT_NPROC"

_PROCESSOR_FIELDS = (
    *("vendor_id", "cpu family", "model", "model name", "flags"),
    *("CPU implementer", "CPU part", "Features"),
)


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_device() -> Any:
    """The device on which a jitted function of NumPy arrays runs."""
    chosen = jax.config.values["jax_default_device"]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def digest_surroundings() -> str:
    """A digest of the versions, the processor, the devices, XLA's flags, and JAX's settings in this thread."""
    settings, device = jax.config.values, default_device()
    return digest(
        _versions(),
        _processor(),
        core_count(),
        (device.id, device.device_kind, device.client.platform_version, jax.device_count()),
        [os.environ.get(name) for name in _VARIABLES],
        [(name, settings[name]) for name in _SETTINGS],
    )


@functools.cache
def _versions() -> list[str]:
    # An upgrade does not change a library that is already imported.
    return [
        sys.version,
        *(getattr(sys.modules.get(name), "__version__", None) or version(name) for name in NUMERICAL),
    ]


@functools.cache
def _processor() -> object:
    """Machines that share a home folder may differ. Where the system lists no features, each keeps to its own."""
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    except OSError:
        lines = []
    listed = sorted({line for line in lines if line.partition(":")[0].strip() in _PROCESSOR_FIELDS})
    return sys.platform, platform.machine(), listed or (platform.node(), platform.processor())
