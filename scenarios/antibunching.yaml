name: Antibunched light
description: >-
  Resonance fluorescence. A click leaves the atom in its ground state, so the next cannot come at once. Look for the
  dip of g²(τ) at τ = 0, and for a Fano factor `fano` below 1.
seed: 22
period: 100 us
parameters: {gamma: 1 MHz, rabi: 2 MHz}
sources:
  atom: {state: ket('0')}
monitors:
  pmt:
    hamiltonian: rabi * X / 2
    jumps: {photon: sqrt(gamma) * destroy(2)}
    duration: 40 us
paths:
  q: [atom, pmt]
statistics:
  photons: mean(pmt)
  fano: variance(pmt) / mean(pmt)   # 1 for a laser
  wait: mean(pmt.time / 1 us)
