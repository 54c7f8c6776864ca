name: EPR
description: >-
  The paper's experiment: two spins in the singlet state fly to two stations, which measure at the angles theta1 and
  theta2. Look for the correlation `c` to settle at −cos(theta1 − theta2).
trials: 5000
seed: 1

parameters:
  theta1: 0 deg
  theta2: 10 deg

sources:
  pair: {particles: [a, b], state: singlet}

detectors:
  alice: {observable: cos(theta1)*sx - sin(theta1)*sy}
  bob: {observable: cos(theta2)*sx - sin(theta2)*sy}

paths:
  a: [pair, 10 ns, alice]
  b: [pair, 12 ns, bob]

statistics:
  c: correlation(alice, bob)
