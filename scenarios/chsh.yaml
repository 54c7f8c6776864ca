# A Bell test: each station chooses its setting while the particles fly. Local models give S <= 2.
# Here S = 2 sqrt(2) * visibility, so the violation ends at a visibility of 1/sqrt(2).
name: CHSH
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
