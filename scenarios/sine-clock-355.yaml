# A clock that gives itself away. 355 is nearly 113 pi, so the sine hardly moves from one trial to the next.
# Each reading is still uniform and the correlation is still -1/2, but `simulate audit` fails.
name: The paper's clock, at a bad period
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
