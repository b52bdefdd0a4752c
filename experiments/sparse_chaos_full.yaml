# Cost on 2 cores: 5 h, a guess
# Published: I = 0.0005 and R = 0.525. A wave returns about every 1300 time units, so k3 is lowered
# in long steps. Tiling a snapshot of `spiral_chaos_full` is much quicker (see the gallery).
description: Spiral chaos at k3 = 0.001, on 20000 x 20000 sites and on 1.6 billion.
model: sirs
engines: [kmc]
parameters: {k1: 5, k2: 1, k3: 0.04}
lattice: {L: [20000, 40000]}
initial: {pattern: spiral}
schedule:
  - {at: 600, set: {k3: 0.02}}
  - {at: 1200, set: {k3: 0.01}}
  - {at: 2200, set: {k3: 0.007}}
  - {at: 3200, set: {k3: 0.005}}
  - {at: 6400, set: {k3: 0.003}}
  - {at: 7600, set: {k3: 0.002}}
  - {at: 9200, set: {k3: 0.0014}}
  - {at: 11400, set: {k3: 0.001}}
time: {stop: 21400, step: 10}
quasi_stationary: {burn_in: 13400}
snapshots: {times: 21400, block: 20}
figures:
  - {kind: snapshots, panels: L}
  - {kind: trajectories, states: [I, R], panels: [state, L]}
