# Three photons are held in a leaky cavity, after Sayrin and others, Nature 477, 73 (2011).
# Each atom tells a little about the photon number. The controller knows only what the atoms read, so it
# acts on the observer's state, and displaces the field in the direction that raises the chance of three.
name: Photon-number feedback
trials: 200

parameters:
  target: proj(basis(14, 3))
  shift: create(14) - destroy(14)
  turn: expm(1j * pi/8 * (number(14) - eye(14)))    # three photons give even odds
  loss: 0.001                                       # of each photon, from one atom to the next
  gain: 0.07

sources:
  cavity: {state: "coherent(14, sqrt(3))"}

channels:
  leak:
    kraus: [sqrtm(eye(14) - loss * number(14)), sqrt(loss) * destroy(14)]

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
  inject: {unitary: "expm(where(belief < 0.05, 0.3, gain * slope) * shift)"}

paths:
  field: [cavity, {repeat: 60, path: [leak, atom, inject]}]

statistics:
  three: mean(truth)
  held: mean(truth[-1])
  believed: mean(belief[-1])
