name: CHSH
description: >-
  A Bell test, in which each station chooses its setting while the particles fly. Look for `S` above 2, the limit of
  local models. It is 2√2 times `visibility`, so the violation ends at a visibility of 0.71.
seed: 1

parameters:
  visibility: 1

sources:
  pair: {particles: [a, b], state: singlet}

channels:
  noise: {kraus: depolarize(1 - visibility)}

detectors:
  alice: {settings: [Z, X], duration: 1 ns}
  bob: {settings: [-(Z + X)/sqrt(2), -(Z - X)/sqrt(2)], duration: 1 ns}

paths:
  a: [pair, 100 ns, alice]
  b: [pair, 50 ns, noise, 50 ns, bob]

statistics:
  E00: mean(alice*bob, alice.setting == 0 and bob.setting == 0)
  E01: mean(alice*bob, alice.setting == 0 and bob.setting == 1)
  E10: mean(alice*bob, alice.setting == 1 and bob.setting == 0)
  E11: mean(alice*bob, alice.setting == 1 and bob.setting == 1)
  S: E00 + E01 + E10 - E11
