"""The compiled engine: the rule again, for blocks of trials at once. Its kernels are the same for every scenario."""
