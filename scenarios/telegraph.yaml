name: A shelved ion
description: >-
  An ion fluoresces until it falls onto a third level, the shelf, and is dark until it comes back. Look for the gaps
  in the rows of clicks.
seed: 23
trials: 2000
period: 4 ms
parameters:
  gamma: 1 MHz
  slow: 10 kHz
  down: [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
  shelve: [[0, 0, 0], [0, 0, 0], [0, 1, 0]]
  back: [[0, 0, 1], [0, 0, 0], [0, 0, 0]]
sources:
  ion: {state: [1, 0, 0], dimension: 3}
monitors:
  pmt:
    hamiltonian: gamma * (down + dagger(down))
    jumps: {photon: sqrt(gamma) * down}
    losses: [sqrt(slow) * shelve, sqrt(slow / 2) * back]
    duration: 3 ms
detectors:
  level: {observable: number(3)}
paths:
  q: [ion, pmt, level]
statistics:
  dark: probability(level == 2)
  photons: mean(pmt)
