name: Rabi oscillations held by feedback
description: >-
  After Vijay and others, Nature 490, 77 (2012). Watching a driven qubit scrambles its phase, so here each piece of
  current corrects the drive. Look for `oscillation` to last. With `gain` at 0, it dies away.
trials: 400
period: 20 us
parameters:
  rabi: 2*pi * 1 MHz
  rate: 0.25 MHz
  gain: 2
  step: 62.5 ns
sources:
  qubit: {state: ket('0')}
monitors:
  amp:
    hamiltonian: (rabi + gain * sqrt(rate) * either(amp[visit - 1].i, 0) * sin(rabi * step * (visit - 0.5))) * sx
    homodyne: {i: sqrt(rate) * Z}
    duration: step
watches:
  z: {after: amp, expectation: Z}
paths:
  q: [qubit, {repeat: 128, path: [amp]}]
statistics:
  oscillation: mean(z)
