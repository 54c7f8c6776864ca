# Three Stern-Gerlach magnets in a row. The first passes spin up along z, and the second spin up along x.
# That erases what the first had found: a quarter of the atoms arrive, and half of those are spin down.
name: Three Stern-Gerlach magnets
period: 1 ms

sources:
  oven: {state: I/2}

detectors:
  z1: {observable: sz, keep: [0.5]}
  x: {observable: sx, keep: [0.5]}
  z2: {observable: sz}

paths:
  atom: [oven, 100 us, z1, 100 us, x, 100 us, z2]

statistics:
  arrives: probability(clicked(z2))
  down: probability(z2 == -0.5)
