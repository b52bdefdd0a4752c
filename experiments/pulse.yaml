# Cost on 2 cores: 10 s
# After Semendyaeva and Makeev (2021). Immunity behind the front lets the wave run only one way, and
# wears off in time for its next lap of the periodic lattice. In about one run in 25 the infection
# leaks through the four immune columns, and a second wave runs the other way.
description: A flat wave of infection circles for ever.
model: sirs
engines: [kmc]
parameters: {k1: 5, k2: 1, k3: 0.04}
lattice: {L: 400, width: 1000}
initial: {pattern: pulse}
time: {stop: 140, step: 1}
seeds: 16
snapshots: {times: {linspace: [10, 140, 14]}, seeds: 8}
figures:
  - {kind: snapshots, at: {time: [40, 80, 140]}}
  - {kind: front, between: [20, 80]}
