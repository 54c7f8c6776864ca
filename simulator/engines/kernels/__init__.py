"""What Numba compiles. The kernels are the same for every scenario."""
