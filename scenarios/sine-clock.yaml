name: The paper's clock
description: >-
  EPR at 60° on the paper's own generator: the hidden phase of trial n is frac(10⁶ sin n). Look for the correlation
  `c` to settle at −1/2.
clock: sine
period: 1 ps

sources:
  pair: {particles: [a, b], state: singlet}

detectors:
  station:
    particles: [a, b]
    observables:
      a: kron(sx, I)
      b: kron(I, cos(60 deg)*sx - sin(60 deg)*sy)

paths:
  a: [pair, station]
  b: [pair, station]

statistics:
  c: correlation(station.a, station.b)
