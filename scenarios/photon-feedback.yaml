name: Photon-number feedback
description: >-
  After Sayrin and others, Nature 477, 73 (2011). Each passing atom tells a little about the photons in a leaky
  cavity, and a controller that knows only those readings displaces the field. Look for `three`, the chance of three
  photons, to rise and stay.
trials: 400

parameters:
  target: proj(basis(16, 3))
  shift: create(16) - destroy(16)
  turn: expm(1j * pi/8 * (number(16) - eye(16)))    # three photons give even odds
  loss: 0.001                                       # of each photon, from one atom to the next
  gain: 0.07

sources:
  cavity: {state: "coherent(16, sqrt(3))"}

channels:
  leak:
    kraus: [sqrtm(eye(16) - loss * number(16)), sqrt(loss) * destroy(16)]

detectors:
  atom:
    kraus: {0: (turn + dagger(turn))/2, 1: (turn - dagger(turn))/2}
    readout_error: 0.05

watches:
  slope: {after: atom, expectation: target * shift - shift * target, state: observer}
  belief: {after: atom, expectation: target, state: observer}
  truth: {after: atom, expectation: target}

gates:
  # Far from the target there is no slope, so a fixed kick starts the search again.
  inject: {unitary: "expm(where(belief < 0.05, 0.15, gain * slope) * shift)"}

paths:
  field: [cavity, {repeat: 40, path: [leak, atom, inject]}]

statistics:
  three: mean(truth)
  held: mean(truth[-1])
  believed: mean(belief[-1])
