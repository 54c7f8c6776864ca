"""The reference engine: devices as SimPy processes, and particles that fly between them."""
