"""Compiling for an H100 on a machine that has none, and counting the kernels that the result would launch.

It needs the dependency group `h100`, and no driver. Nothing is run, so a count is not a time.
"""

import importlib.util
import re
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies

_DEVICE = """
gpu_device_info {
  cuda_compute_capability { major: 9 minor: 0 }
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448  shared_memory_per_core: 233472
  l2_cache_size: 52428800  device_memory_size: 85049802752  memory_bandwidth: 3352320000000
}
platform_name: "CUDA"  device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 22 }  runtime_version { major: 12 minor: 9 }
"""
_LAUNCHING = {"fusion", "fusion-start", "custom-call", "copy", "copy-start", "sort", "triangular-solve"}
_HEAD = re.compile(r"(ENTRY )?%(\S+) .*\{$")
_OPERATION = re.compile(r"= (?:\(.*?\)|\S+) ([a-z\-]+)\(")


def is_installed() -> bool:
    """Whether the compiler's packages are here."""
    return all(map(importlib.util.find_spec, ("jax_cuda12_plugin", "nvidia"))) and bool(
        importlib.util.find_spec("nvidia.cuda_nvcc")
    )


@cache
def cards(count: int = 1) -> list[Any]:
    """Descriptions of so many H100s in one machine."""
    return topologies.get_topology_desc(
        "h100", "cuda", target_config=_DEVICE, topology=f"1x1x{count}"
    ).devices


def compile_lowered(lowered: Any, **options: Any) -> Any:
    """Compile what was lowered for `cards`. Autotuning needs a real card, and is off."""
    toolkit = importlib.util.find_spec("nvidia.cuda_nvcc").submodule_search_locations[0]
    return lowered.compile({"xla_gpu_autotune_level": 0, "xla_gpu_cuda_data_dir": toolkit} | options)


def compile_chains(
    function: Callable[..., Any], arguments: tuple[Any, ...], chains: int, **options: Any
) -> Any:
    """Compile `function` under `vmap` for one H100, with cuBLAS as in `fit`. `arguments` are like one chain's."""
    there = jax.sharding.SingleDeviceSharding(cards()[0])
    shapes = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((chains, *leaf.shape), leaf.dtype, sharding=there), arguments
    )
    with jax.sharding.use_abstract_mesh(jax.sharding.Mesh(np.array(cards()), ("device",)).abstract_mesh):
        lowered = jax.jit(jax.vmap(function)).lower(*shapes)
    return compile_lowered(lowered, **{"xla_gpu_enable_triton_gemm": False} | options)


def launches(program: str) -> int:
    """The kernels and library calls in compiled HLO, with each loop's body times its trips.

    A loop of unknown length counts once, a choice as its longest branch, and a library call as one launch.
    """
    own, nested, entry, name = Counter(), {}, "", ""
    for line in re.sub(r"/\*.*?\*/", "", program).splitlines():
        if head := _HEAD.match(line):
            name, nested[head[2]] = head[2], []
            entry = name if head[1] else entry
        elif found := _OPERATION.search(line):
            own[name] += found[1] in _LAUNCHING
            if found[1] in ("while", "call", "async-start", "conditional"):
                trips = re.search(r'known_trip_count":\{"n":"(\d+)', line)
                called = re.findall(r"(?:body|to_apply|calls|_computations?)=(\{.*?\}|%[^\s,]+)", line)
                nested[name].append(
                    (int(trips[1]) if trips else 1, re.findall(r"%([^\s,}]+)", " ".join(called)))
                )

    def count(name: str) -> int:
        return own[name] + sum(trips * max(map(count, bodies)) for trips, bodies in nested[name])

    return count(entry)
