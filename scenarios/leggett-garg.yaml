# K = 2 cos(angle) - cos(2 angle)
name: Leggett-Garg
description: >-
  A spin precesses, and is measured at two of three times. Look for `K` above 1, the limit for a spin that always has
  a value and is not disturbed by looking. At 60° it is 3/2.

parameters:
  angle: 60 deg

sources:
  spin: {state: ket('0')}
  die: {dimension: 3, state: [1, 1, 1]}

gates:
  precess: {hamiltonian: angle / 10 ns * sx, duration: 10 ns}

detectors:
  skip: {observable: jz(1) + 2*eye(3)}
  q1: {observable: Z, when: skip != 1}
  q2: {observable: Z, when: skip != 2}
  q3: {observable: Z, when: skip != 3}

paths:
  d: [die, skip]
  s: [spin, 1 ns, q1, precess, q2, precess, q3]

statistics:
  K: mean(q1*q2) + mean(q2*q3) - mean(q1*q3, skip == 2)
