# Alice prepares each photon by measuring unpolarised light.
name: BB84 with an eavesdropper
description: >-
  Eve measures each photon in a random basis and sends it on. Look at `error_rate`: where Alice's basis and Bob's
  agree, Eve causes errors in a quarter of the bits.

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
