"""What the benchmarks share."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

EPR = Path(__file__).parents[2] / "scenarios" / "epr.yaml"


def best(action: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    """The shortest time of several, in seconds, and what the action returned."""
    times = []
    for _ in range(repeats):
        returned = None
        start = time.perf_counter()
        returned = action()
        times.append(time.perf_counter() - start)
    return min(times), returned


def machine() -> str:
    """The processor and the widest vectors that it has, and that the kernels are compiled for."""
    from llvmlite import binding

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())
    features = binding.get_host_cpu_features().flatten()
    own, used = (_vectors(it) for it in (features, os.environ.get("NUMBA_CPU_FEATURES", features)))
    held = f", with our kernels held to {used}" if used != own else ""
    return f"{name} ({binding.get_host_cpu_name()}), {own}{held}, Python {platform.python_version()}"


def _vectors(features: str) -> str:
    known = {"+avx512f": "AVX-512 (512 bits)", "+avx2": "AVX2 (256 bits)", "+neon": "NEON (128 bits)"}
    return next((name for flag, name in known.items() if flag in features.split(",")), "128-bit vectors")
