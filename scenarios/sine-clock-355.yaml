name: The paper's clock, at a bad period
description: >-
  355 is nearly 113π, so the paper's sine generator hardly moves from one trial to the next. The correlation `c` is
  still −1/2. Look at what `simulate audit` finds.
trials: 100000
clock: sine
period: 355 ps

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
