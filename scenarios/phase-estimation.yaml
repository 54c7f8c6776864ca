# It ends at k/16 with probability (sin(16 pi d) / 16 sin(pi d))^2, where d = phase - k/16.
name: Iterative phase estimation
description: >-
  One qubit reads four binary digits of a phase, the lowest first, and a gate takes off what the earlier results have
  found. Look for the peak of `found` at the sixteenth that is nearest to `phase`.

parameters:
  phase: 0.3

sources:
  qubit: {state: ket('0')}

gates:
  h: {unitary: H}
  kick: {unitary: rz(2*pi * phase * 2**(3 - visit))}
  undo: {unitary: "rz(-pi * (either(digit[visit - 1], 0)/2 + either(digit[visit - 2], 0)/4 + either(digit[visit - 3], 0)/8))"}
  clear: {unitary: X, when: digit == 1}

detectors:
  digit: {observable: proj(ket('1')), duration: 100 ns}

paths:
  q: [qubit, {repeat: 4, path: [h, kick, undo, h, digit, clear]}]

statistics:
  nearest: probability(sum(digit * 2**visit) == 5)

distributions:
  found: sum(digit * 2**visit) / 16
