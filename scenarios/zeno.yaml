name: Zeno
description: >-
  The quantum Zeno effect: a π pulse would flip the ion, but n measurements interrupt it. Look for `survival` to
  approach 1 as you raise `n`.
trials: 2000
period: 1 s

parameters:
  n: 16
  pulse: 256 ms

sources:
  ion: {state: ket('0')}

gates:
  drive: {hamiltonian: pi/pulse * sx, duration: pulse/n}

detectors:
  probe: {observable: Z}

paths:
  q: [ion, {repeat: n, path: [drive, probe]}]

statistics:
  survival: probability(sum(probe) == n)
  flipped: probability(probe[-1] == -1)
