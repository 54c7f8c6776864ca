# To fit it: simulate fit delft delft.csv --free visibility
name: The Delft Bell test
description: >-
  A model of the Bell test of B. Hensen and others, Nature 526, 682 (2015), whose 245 trials are in delft.csv. Look
  for `S` above 2.
seed: 2015
parameters:
  visibility: 0.85
sources:
  spins: {particles: [a, b], state: ghz(2)}
channels:
  noise: {kraus: depolarize(1 - visibility)}
detectors:
  alice: {settings: [Z, X]}
  bob: {settings: [(Z + X) / sqrt(2), (Z - X) / sqrt(2)]}
paths:
  a: [spins, noise, alice]
  b: [spins, 1 ns, bob]
statistics:
  S: 4 * mean(alice * bob * (1 - 2 * alice.setting * bob.setting))
