# The best duration: simulate optimize dispersive-readout --over time=0.1us:5us --minimize wrong
name: Dispersive readout
description: >-
  A qubit is read by the sign of a noisy current. A longer `time` averages the noise away, but lets the qubit decay.
  Look for two humps in the histogram of the current, with a bridge of decays between them.
period: 10 us
parameters:
  time: 1 us
  rate: 3 MHz
  T1: 10 us
sources:
  qubit: {state: eye(2)/2}
detectors:
  prepared: {observable: Z}
monitors:
  amp:
    homodyne: {i: sqrt(rate) * Z}
    losses: [destroy(2) / sqrt(T1)]
    efficiency: 0.4
    duration: time
paths:
  q: [qubit, prepared, amp]
statistics:
  wrong: probability((amp.i > 0) != (prepared > 0))
