"""An H100 to compile for. It need not be present."""

from typing import Any

import jax
from jax.experimental import topologies

# What is counted is settled before machine code is optimized, which would take most of the time.
UNPOLISHED = {"xla_backend_optimization_level": 0, "xla_gpu_disable_gpuasm_optimizations": True}
H100 = {
    "cuda_compute_capability": "{ major: 9 }",
    "core_count": 114,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.755,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 2_039_040_000_000,
    "l2_cache_size": 50 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


def h100() -> Any:
    facts = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" device_description_str: "H100" gpu_device_info {{ {facts} }}'
    device = topologies.get_topology_desc("", "cuda", topology="1x1x1", target_config=target)
    return jax.sharding.SingleDeviceSharding(device.devices[0])
