name: Ramsey fringes
description: >-
  A qubit precesses for a `delay` while it dephases. Look for `fringe` to swing and fade as the delay grows.
  ramsey.csv is a simulated scan with another detuning and T2, which a fit finds again.
parameters:
  delay: 1 us
  detuning: 100 kHz
  T2: 10 us
sources:
  qubit: {state: ket('+')}
gates:
  wait: {hamiltonian: 2*pi * detuning * sz, duration: delay}
channels:
  noise: {kraus: dephase((1 - exp(-delay / T2)) / 2)}
detectors:
  m: {observable: X, readout_error: 0.03}
paths:
  q: [qubit, wait, noise, m]
statistics:
  fringe: mean(m)
