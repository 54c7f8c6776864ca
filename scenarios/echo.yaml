name: Ramsey decay and its echo
description: >-
  The detuning differs from trial to trial. Look for the signal `ramsey` to decay as you lengthen the `delay`, while
  `echoed`, with a π pulse in the middle, stays at 1.
parameters:
  spread: 0.5 MHz
  delay: 3 us
period: 10 us
draws:
  detuning: normal(0, spread)
  echo: "pick([0, 1])"
sources:
  atom: {state: ket('+')}
gates:
  wait: {hamiltonian: detuning * sz, duration: delay / 2}
  flip: {unitary: X, when: echo == 1}
detectors:
  m: {observable: X}
paths:
  q: [atom, wait, flip, wait, m]
statistics:
  echoed: mean(m, echo == 1)
  ramsey: mean(m, echo == 0)
