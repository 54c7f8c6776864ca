# Resonance fluorescence. A click leaves the atom in its ground state, so the next cannot come at once.
# See g²(τ) with --report.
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
