"""What runs a plan: SimPy, compiled kernels, or exact probabilities."""
