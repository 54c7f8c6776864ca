"""States and operators, laid out in memory as the kernels take them."""
