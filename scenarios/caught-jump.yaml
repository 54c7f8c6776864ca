name: Catching a quantum jump
description: >-
  After Minev and others, Nature 570, 200 (2019). An atom clicks while it is in its ground level, so a long silence
  means that it is on its way to a dark level. Look at `back`: halfway there, one pulse reverses the jump.
trials: 20000
period: 20 us
parameters:
  bright: outer(basis(3, 0), basis(3, 1))
  dark: outer(basis(3, 0), basis(3, 2))
  silence: 11 us
sources:
  atom: {state: "basis(3, 0)"}
monitors:
  pmt:
    hamiltonian: 1 MHz * (bright + dagger(bright)) + 25 kHz * (dark + dagger(dark))
    jumps: {photon: sqrt(10 MHz) * bright}
    stop_after: 1
    duration: silence
gates:
  reverse: {unitary: expm(1j * pi/4 * (dark + dagger(dark))), when: pmt == 0}
watches:
  shelved: {after: pmt, expectation: dagger(dark) * dark}
detectors:
  level: {observable: number(3)}
paths:
  q: [atom, pmt, reverse, level]
statistics:
  silent: probability(pmt == 0)
  halfway: mean(shelved, pmt == 0)
  back: probability(level == 0, pmt == 0)
