"""Evolution in time: operators that change, the series that solves for them, jumps and currents."""
