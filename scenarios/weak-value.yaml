name: A weak value
description: >-
  A wide pointer reads Z between the state + and a final state that is nearly opposite. Look at `weak`: in the trials
  that pass, the pointer's mean is far beyond Z's greatest eigenvalue, 1.
seed: 25
trials: 1000000
parameters: {sigma: 10, angle: 0.6}
sources:
  spin: {state: ket('+')}
detectors:
  needle: {observable: Z, pointer: sigma}
  passes: {observable: "proj([cos(angle), -sin(angle)])"}
paths:
  q: [spin, needle, passes]
statistics:
  weak: mean(needle, passes == 1)
  usual: mean(needle)
