# BB84 without Eve, over a noisy fibre to a lossy detector. A dark click comes with probability d = 1 - exp(-rate * gate)
# and is wrong half the time, so the error rate is (d/2 + (1 - d) eta noise/2) / (d + (1 - d) eta).
name: BB84 with a real detector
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
