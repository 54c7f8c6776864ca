name: Gradual collapse
description: >-
  Weak looks leave the mean of ⟨Z⟩ as it was. Look at `z` in single trials: each drifts to a pole, so that the mean of
  its square goes to 1.
trials: 4000

parameters:
  s: 0.25

sources:
  atom: {state: ry(60 deg) * ket('0')}

detectors:
  look: {observable: Z, sharpness: s}

watches:
  z: {after: look, expectation: Z}
  x: {after: look, expectation: X}

paths:
  q: [atom, {repeat: 100, path: [5 ns, look]}]

statistics:
  height: mean(z[-1])
  coherence: mean(x[9])
  squared: mean(z**2)
