# The best angle: simulate optimize hardy --over angle=1deg:89deg --maximize paradox
name: Hardy's paradox
description: >-
  Three events never happen, from which a local theory concludes that a fourth cannot either. Look at `paradox`: the
  fourth happens in up to 9% of trials.
trials: 40000

parameters:
  angle: 38.17 deg
  tilted: proj([cos(angle), sin(angle)])
  upright: proj(ket('1'))

sources:
  pair:
    particles: [a, b]
    state: sin(angle) * ket('00') - cos(angle) * (ket('01') + ket('10'))

detectors:
  alice: {settings: [tilted, upright]}
  bob: {settings: [tilted, upright]}

paths:
  a: [pair, alice]
  b: [pair, bob]

statistics:
  never_1: probability(alice == 1 and bob == 0, alice.setting == 0 and bob.setting == 1)
  never_2: probability(alice == 0 and bob == 1, alice.setting == 1 and bob.setting == 0)
  never_3: probability(alice == 1 and bob == 1, alice.setting == 1 and bob.setting == 1)
  paradox: probability(alice == 1 and bob == 1, alice.setting == 0 and bob.setting == 0)
