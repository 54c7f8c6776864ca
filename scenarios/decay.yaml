name: Spontaneous decay
description: >-
  An excited atom gives one photon after a wait, which its phase at birth has decided. Look for the exponential fall
  of the count rate.
seed: 21
period: 10 us
parameters: {gamma: 1 MHz, eta: 0.6}
sources:
  atom: {state: ket('1')}
monitors:
  pmt:
    jumps: {photon: sqrt(gamma) * destroy(2)}
    efficiency: eta
    duration: 3 us
detectors:
  excited: {observable: number(2)}
paths:
  q: [atom, pmt, excited]
statistics:
  seen: mean(pmt)
  wait: mean(pmt.time / 1 us)
  left: mean(excited, pmt == 0)   # no click is news too
