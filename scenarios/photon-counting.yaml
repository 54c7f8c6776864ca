name: Counting photons
description: >-
  Three atoms count the photons in a cavity without absorbing any. Each photon turns a passing atom's phase, and each
  atom reads one binary digit. Look at `right`: the count is always correct.
trials: 4000
period: 1 ms

parameters:
  alpha: 1.7
  N: 3.5*eye(8) - jz(3.5)
  shift: kron(N, proj(ket('1')))

sources:
  cavity:
    dimension: 8
    state: [1, alpha, alpha^2/sqrt(2), alpha^3/sqrt(6), alpha^4/sqrt(24), alpha^5/sqrt(120), alpha^6/sqrt(720), alpha^7/sqrt(5040)]
  oven1: {state: ket('+')}
  oven2: {state: ket('+'), at: 100 us}
  oven4: {state: ket('+'), at: 200 us}

gates:
  pass1: {particles: [field, atom1], unitary: expm(1j*pi*shift), duration: 30 us}
  pass2: {particles: [field, atom2], unitary: expm(1j*pi/2*shift), duration: 30 us}
  pass4: {particles: [field, atom4], unitary: expm(1j*pi/4*shift), duration: 30 us}

detectors:
  ones: {observable: proj(ket('-')), absorb: true}
  twos: {settings: [(I - X)/2, (I - Y)/2], choose: ones, absorb: true}
  fours:
    settings: [(I - X)/2, (I - (X + Y)/sqrt(2))/2, (I - Y)/2, (I - (Y - X)/sqrt(2))/2]
    choose: ones + 2*twos
    absorb: true
  photons: {observable: N}

paths:
  field: [cavity, pass1, pass2, pass4, 100 us, photons]
  atom1: [oven1, 20 us, pass1, 20 us, ones]
  atom2: [oven2, 20 us, pass2, 20 us, twos]
  atom4: [oven4, 20 us, pass4, 20 us, fours]

statistics:
  counted: mean(ones + 2*twos + 4*fours)
  right: probability(ones + 2*twos + 4*fours == photons)
