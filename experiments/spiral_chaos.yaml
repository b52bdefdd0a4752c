# Cost on 2 cores: 90 s
# After Semendyaeva and Makeev (2021), who found I = 0.0027 and R = 0.53 at k3 = 0.005. Chaos this
# sparse does not start by itself: a random start burns out before immunity wanes. So it is grown
# from a cut wave at k3 = 0.04, and k3 is lowered step by step.
description: Spiral chaos keeps an infection going, though immunity lasts 200 times as long.
model: sirs
engines: [kmc]
parameters: {k1: 5, k2: 1, k3: 0.04}
lattice: {L: 5000}
initial: {pattern: spiral}
schedule:
  - {at: 600, set: {k3: 0.02}}
  - {at: 1200, set: {k3: 0.01}}
  - {at: 2200, set: {k3: 0.007}}
  - {at: 3200, set: {k3: 0.005}}
time: {stop: 6000, step: 5}
seeds: 2
quasi_stationary: {burn_in: 4000}
snapshots: {times: [600, 2200, 4000, 6000], seeds: 2}
figures:
  - {kind: snapshots}
  - {kind: trajectories, states: [I, R], panels: state}
