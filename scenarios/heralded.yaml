name: Entanglement from one click
description: >-
  The light of two excited atoms meets on a beam splitter. After one click nobody can say which has decayed. Look at
  `as_heralded`: the atoms are entangled, with the sign of the port that clicked.
seed: 24
period: 10 us
parameters:
  gamma: 1 MHz
  left: kron(destroy(2), I)
  right: kron(I, destroy(2))
sources:
  first_atom: {state: ket('1')}
  second_atom: {state: ket('1')}
monitors:
  splitter:
    particles: [a, b]
    jumps: {even: sqrt(gamma / 2) * (left + right), odd: sqrt(gamma / 2) * (left - right)}
    duration: 500 ns
detectors:
  alice: {observable: X}
  bob: {observable: X}
paths:
  a: [first_atom, splitter, alice]
  b: [second_atom, splitter, bob]
statistics:
  heralds: probability(splitter == 1)
  as_heralded: probability(alice * bob == splitter.even - splitter.odd, splitter == 1)
  unsorted: mean(alice * bob, splitter == 1)
