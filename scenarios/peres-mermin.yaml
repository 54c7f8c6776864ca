name: Peres-Mermin square
description: >-
  Three compatible measurements follow each other, from a row or a column of the square. Their product is +1 in five
  contexts and −1 in the sixth. Look at `total`: it is 6, and fixed values reach 4.

parameters:
  XI: kron(X, I)
  IX: kron(I, X)
  ZI: kron(Z, I)
  IZ: kron(I, Z)
  YY: kron(Y, Y)

sources:
  ions: {particles: [a, b], state: ket('0+')}

detectors:
  first: {particles: [a, b], settings: [XI, IZ, XI*IZ, XI, IX, XI*IX]}
  second: {particles: [a, b], settings: [IX, ZI, ZI*IX, IZ, ZI, ZI*IZ], choose: first.setting}
  third: {particles: [a, b], settings: [XI*IX, ZI*IZ, YY, XI*IZ, ZI*IX, YY], choose: first.setting}

paths:
  a: [ions, 10 ns, first, 10 ns, second, 10 ns, third]
  b: [ions, 10 ns, first, 10 ns, second, 10 ns, third]

statistics:
  five: mean(first*second*third, first.setting < 5)
  sixth: mean(first*second*third, first.setting == 5)
  total: 5*five - sixth
