# EPR as the paper writes it: (A, B) is one composite observable with one result,
# so that a single phase decides both values. The correlation is -cos(theta1 - theta2).
name: EPR, composite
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
