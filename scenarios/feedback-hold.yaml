name: Feedback against decay
description: >-
  Whenever a look finds the qubit decayed, a pulse excites it again. Look for `population` to stay level, at the
  chance of surviving from one look to the next. Without feedback it would decay away.
period: 1 ms

parameters:
  t: 2 us
  T1: 20 us
  feedback: 1

sources:
  qubit: {state: ket('1')}

channels:
  wait: {kraus: "relax(T1, T1)", duration: t}

detectors:
  excited: {observable: number(2)}

gates:
  restore: {unitary: rx(feedback * pi * (1 - excited))}

paths:
  q: [qubit, {repeat: 40, path: [wait, excited, restore]}]

statistics:
  held: mean(excited[-1])
  population: mean(excited)
