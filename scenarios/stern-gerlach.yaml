name: Three Stern-Gerlach magnets
description: >-
  The first magnet passes spin up along z, and the second spin up along x, which erases what the first had found. Look
  at `down`: half of the atoms that arrive have spin down along z.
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
