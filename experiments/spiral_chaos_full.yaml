# Cost on 2 cores: 36 min
# Published: I = 0.0027 and R = 0.53. The chaos is grown as in `spiral_chaos`. Its last snapshot
# is a quick start for `sparse_chaos_full` and `vaccination_full` (see the gallery).
description: Spiral chaos at k3 = 0.005, on the published 20000 x 20000 sites.
model: sirs
engines: [kmc]
parameters: {k1: 5, k2: 1, k3: 0.04}
lattice: {L: 20000}
initial: {pattern: spiral}
schedule:
  - {at: 600, set: {k3: 0.02}}
  - {at: 1200, set: {k3: 0.01}}
  - {at: 2200, set: {k3: 0.007}}
  - {at: 3200, set: {k3: 0.005}}
time: {stop: 6400, step: 5}
quasi_stationary: {burn_in: 4000}
snapshots: {times: 6400}
figures:
  - {kind: snapshots}
  - {kind: trajectories, states: [I, R], panels: state}
