# BB84 key distribution, with Eve measuring each photon in a random basis and sending it on.
# Alice prepares by measuring unpolarised light. Where her basis and Bob's agree, Eve causes errors at the rate 1/4.
name: BB84 with an eavesdropper

parameters:
  eavesdrop: 1

sources:
  lamp: {state: I/2}

detectors:
  alice: {settings: [Z, X]}
  eve: {settings: [Z, X], when: eavesdrop}
  bob: {settings: [Z, X]}

paths:
  photon: [lamp, alice, 250 ns, eve, 250 ns, bob]

statistics:
  sifted: probability(alice.setting == bob.setting)
  error_rate: probability(alice != bob, alice.setting == bob.setting)
