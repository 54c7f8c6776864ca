name: Entanglement swapping
description: >-
  A Bell measurement on one particle from each of two pairs entangles the other two, which never met. Look at
  `heralded`: given one Bell result, their CHSH sum is 2√2. Over all trials it is 0.

sources:
  left: {particles: [a, m], state: ghz(2)}
  right: {particles: [n, b], state: ghz(2)}

detectors:
  bell:
    particles: [m, n]
    observables:
      zz: kron(Z, Z)
      xx: kron(X, X)
    absorb: true
  alice: {settings: [Z, X]}
  bob: {settings: [(Z + X)/sqrt(2), (Z - X)/sqrt(2)]}

paths:
  a: [left, 20 ns, alice]
  m: [left, 10 ns, bell]
  n: [right, 10 ns, bell]
  b: [right, 20 ns, bob]

statistics:
  heralded: 4*mean(alice*bob * (-1)**(alice.setting*bob.setting), bell.zz == 1 and bell.xx == 1)
  all: 4*mean(alice*bob * (-1)**(alice.setting*bob.setting))
