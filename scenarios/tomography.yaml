name: Trajectories checked by tomography
description: >-
  After Murch and others, Nature 502, 211 (2013). From a weak, noisy current the observer predicts the qubit's state,
  and a sharp measurement then checks it. Look for `found_z` to agree with `predicted_z`.
period: 10 us
parameters:
  rate: 0.5 MHz
  time: 0.6 us
sources:
  qubit: {state: ket('+')}
monitors:
  amp: {homodyne: {i: sqrt(rate) * Z}, efficiency: 0.5, duration: time}
watches:
  z: {after: amp, expectation: Z, state: observer}
  x: {after: amp, expectation: X, state: observer}
detectors:
  check: {settings: [Z, X]}
paths:
  q: [qubit, amp, check]
statistics:
  predicted_x: mean(x, amp.i > 0)
  found_x: mean(check, check.setting == 1 and amp.i > 0)
  predicted_z: mean(z, amp.i > 0)
  found_z: mean(check, check.setting == 0 and amp.i > 0)
