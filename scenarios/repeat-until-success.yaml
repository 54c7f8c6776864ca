# The gate is (I + i sqrt(2) X)/sqrt(3), which turns <Z> from 1 to -1/3.
name: Repeat until success
description: >-
  A helper qubit and a measurement make a gate three times in four. A failure leaves the data as it was, so the round
  is tried again. Look at the geometric distribution of `failures`.

sources:
  data: {state: ket('0')}
  helper: {state: ket('0')}

gates:
  h: {unitary: H}
  t: {unitary: T}
  cx: {particles: [a, q], unitary: CX}

channels:
  clear: {kraus: reset()}

detectors:
  failed: {observable: proj(ket('1')), duration: 20 ns}
  final: {observable: Z}

paths:
  a: [helper, {repeat: 20, until: failed == 0, path: [clear, h, t, cx, h, cx, t, h, failed]}]
  q: [data, {repeat: 20, until: failed == 0, path: [cx, cx]}, final]

statistics:
  rounds: mean(count(clicked(failed)))
  z: mean(final)

distributions:
  failures: first(failed == 0)
