# Feedback holds a qubit against decay. Whenever a look finds it in 0, a pulse puts it back in 1.
# Each look then finds it excited with probability exp(-t/T1), where alone it would decay away.
name: Feedback against decay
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
