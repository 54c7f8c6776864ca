# A dark click comes with probability d = 1 - exp(-rate * gate), so the error rate is
# (d/2 + (1 - d) eta noise/2) / (d + (1 - d) eta).
name: BB84 with a real detector
description: >-
  BB84 without Eve, over a noisy fibre to a lossy detector. Look at how `error_rate` rises as the efficiency `eta`
  falls, because a dark click is wrong half the time.
trials: 20000

parameters:
  eta: 0.2
  noise: 0.04
  rate: 1 MHz
  gate: 10 ns

sources:
  lamp: {state: I/2}

channels:
  fibre: {kraus: depolarize(noise), duration: 500 ns}

detectors:
  alice: {settings: [Z, X]}
  bob: {settings: [Z, X], efficiency: eta, dark_rate: rate, window: gate, jitter: 50 ps}

paths:
  photon: [lamp, alice, fibre, bob]

statistics:
  key_rate: probability(clicked(bob) and alice.setting == bob.setting)
  error_rate: probability(alice != bob, alice.setting == bob.setting)
