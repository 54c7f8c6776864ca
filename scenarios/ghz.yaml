name: GHZ
description: >-
  Three qubits are each measured along x or y. The product is +1 for xxx, and −1 where two chose y. Look at Mermin's
  sum `M` of these four cases: it is 4, and local models reach 2.

sources:
  triple: {particles: [a, b, c], state: ghz(3)}

detectors:
  alice: {settings: [X, Y]}
  bob: {settings: [X, Y]}
  carol: {settings: [X, Y]}

paths:
  a: [triple, 10 ns, alice]
  b: [triple, 10 ns, bob]
  c: [triple, 10 ns, carol]

statistics:
  xxx: mean(alice*bob*carol, alice.setting + bob.setting + carol.setting == 0)
  xyy: mean(alice*bob*carol, alice.setting + bob.setting + carol.setting == 2)
  M: xxx - 3*xyy
