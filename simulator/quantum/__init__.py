"""The paper, with no time in it: states, instruments, Θ and the stamp, ρ and μ."""
