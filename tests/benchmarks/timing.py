"""What the benchmarks share."""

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
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())
    vectors = next((flag for flag in ("avx512f", "avx2") if any(flag in line for line in lines)), "")
    return f"{name} {vectors}, Python {platform.python_version()}"
