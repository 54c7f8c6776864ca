name: One Alice, two Bobs
description: >-
  One Alice violates CHSH with two Bobs in a row, because the first measures unsharply and leaves some entanglement.
  Look for both `S1` and `S2` above 2.

parameters:
  s: 0.8

sources:
  pair: {particles: [a, b], state: ghz(2)}

detectors:
  alice: {settings: [(Z + X)/sqrt(2), (Z - X)/sqrt(2)]}
  bob1: {settings: [Z, X], sharpness: s}
  bob2: {settings: [Z, X]}

paths:
  a: [pair, 15 ns, alice]
  b: [pair, 10 ns, bob1, 10 ns, bob2]

statistics:
  S1: 4*mean(alice*bob1 * (-1)**(alice.setting*bob1.setting))
  S2: 4*mean(alice*bob2 * (-1)**(alice.setting*bob2.setting))
