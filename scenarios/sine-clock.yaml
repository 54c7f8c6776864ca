# EPR at 60 degrees on the paper's own generator, u_n = frac(10^6 sin n).
# Trial n is born at tick n, so its hidden phase is u_n. The correlation is -1/2.
name: The paper's clock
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
