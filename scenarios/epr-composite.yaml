name: EPR, composite
description: >-
  EPR as the paper writes it: both spins are one composite observable, so a single phase decides both values. Look for
  the correlation `c` to settle at −cos(theta1 − theta2).
trials: 5000
seed: 1

parameters:
  theta1: 0 deg
  theta2: 10 deg
  psi: singlet
  U: kron(expm(1j*theta1*sz), expm(1j*theta2*sz))

sources:
  pair: {particles: [a, b], state: psi}

detectors:
  station:
    particles: [a, b]
    observables:
      a: U * kron(sx, I) * dagger(U)
      b: U * kron(I, sx) * dagger(U)

paths:
  a: [pair, 10 ns, station]
  b: [pair, 10 ns, station]

statistics:
  c: correlation(station.a, station.b)
