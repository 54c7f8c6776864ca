name: Landau–Zener sweep
description: >-
  The detuning sweeps through resonance, and the atom follows only in part. Look for the step in the middle of `upper`,
  and the ringing after it. An endless sweep would flip it with the chance 1 − exp(−π·coupling²/2·speed).
parameters:
  coupling: 10 MHz
  speed: 200 MHz / 1 us
period: 10 us
sources:
  atom: {state: ket('0')}
gates:
  sweep: {hamiltonian: speed * (t - 1 us) * sz + coupling * sx, duration: 2 us}
detectors:
  m: {observable: Z}
watches:
  excited: {during: sweep, samples: 200, expectation: number(2)}
paths:
  q: [atom, sweep, m]
statistics:
  upper: mean(excited)
  flipped: probability(m == -1)
