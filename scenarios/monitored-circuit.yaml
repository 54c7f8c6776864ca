name: Monitored brickwork
description: >-
  Gates entangle a chain of `size` qubits, from 6 to 12, and measurements at the rate `p` undo that. Look at the
  `entropy` of half the chain: it grows with the size at low rates, and not at high ones.
trials: 200

parameters:
  p: 0.1
  size: 8
  U: expm(0.7j * (kron(X, X) + kron(Y, Y)) + 0.3j * kron(Z, Z)) * kron(ry(1.3) * rz(0.7), rx(1.1) * rz(1.9))

sources:
  sa: {state: ket('0')}
  sb: {state: ket('0')}
  sc: {state: ket('0')}
  sd: {state: ket('0')}
  se: {state: ket('0')}
  sf: {state: ket('0')}
  sg: {state: ket('0')}
  sh: {state: ket('0')}
  si: {state: ket('0')}
  sj: {state: ket('0')}
  sk: {state: ket('0')}
  sl: {state: ket('0')}

gates:
  ab: {particles: [a, b], unitary: U, when: size >= 12}
  bc: {particles: [b, c], unitary: U, when: size >= 10}
  cd: {particles: [c, d], unitary: U, when: size >= 8}
  de: {particles: [d, e], unitary: U}
  ef: {particles: [e, f], unitary: U}
  fg: {particles: [f, g], unitary: U}
  gh: {particles: [g, h], unitary: U}
  hi: {particles: [h, i], unitary: U}
  ij: {particles: [i, j], unitary: U, when: size >= 8}
  jk: {particles: [j, k], unitary: U, when: size >= 10}
  kl: {particles: [k, l], unitary: U, when: size >= 12}
  done: {unitary: I, duration: 1 ns}

detectors:
  ma: {observable: Z, when: chance(p)}
  mb: {observable: Z, when: chance(p)}
  mc: {observable: Z, when: chance(p)}
  md: {observable: Z, when: chance(p)}
  me: {observable: Z, when: chance(p)}
  mf: {observable: Z, when: chance(p)}
  mg: {observable: Z, when: chance(p)}
  mh: {observable: Z, when: chance(p)}
  mi: {observable: Z, when: chance(p)}
  mj: {observable: Z, when: chance(p)}
  mk: {observable: Z, when: chance(p)}
  ml: {observable: Z, when: chance(p)}

watches:
  half: {after: done, particles: [a, b, c, d, e, f], entropy: 1}

paths:
  a: [sa, {repeat: 12, path: [ab, ma, ma]}, done]
  b: [sb, {repeat: 12, path: [ab, mb, bc, mb]}]
  c: [sc, {repeat: 12, path: [cd, mc, bc, mc]}]
  d: [sd, {repeat: 12, path: [cd, md, de, md]}]
  e: [se, {repeat: 12, path: [ef, me, de, me]}]
  f: [sf, {repeat: 12, path: [ef, mf, fg, mf]}]
  g: [sg, {repeat: 12, path: [gh, mg, fg, mg]}]
  h: [sh, {repeat: 12, path: [gh, mh, hi, mh]}]
  i: [si, {repeat: 12, path: [ij, mi, hi, mi]}]
  j: [sj, {repeat: 12, path: [ij, mj, jk, mj]}]
  k: [sk, {repeat: 12, path: [kl, mk, jk, mk]}]
  l: [sl, {repeat: 12, path: [kl, ml, ml]}]

statistics:
  entropy: mean(half)
