name: Teleportation
description: >-
  A Bell measurement absorbs the message and half of a pair, and its result tells two gates how to correct the other
  half. Look at `fidelity`: that half passes a test for the message every time.

parameters:
  polar: 60 deg
  azimuth: 25 deg
  psi: rz(azimuth) * ry(polar) * ket('0')

sources:
  message: {state: psi}
  pair: {particles: [a, b], state: ghz(2)}

gates:
  fix_x: {unitary: X, when: bell.zz == -1, duration: 5 ns}
  fix_z: {unitary: Z, when: bell.xx == -1, duration: 5 ns}

detectors:
  bell:
    particles: [m, a]
    observables:
      zz: kron(Z, Z)
      xx: kron(X, X)
    absorb: true
    duration: 30 ns
  check: {observable: proj(psi)}

paths:
  m: [message, 5 ns, bell]
  a: [pair, 5 ns, bell]
  b: [pair, 20 ns, fix_x, fix_z, 5 ns, check]

statistics:
  fidelity: mean(check)
  uncorrected: probability(bell.zz == 1 and bell.xx == 1)
