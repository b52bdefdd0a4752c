# Cost on 2 cores: 3 min
# After Semendyaeva and Makeev (2021). On a lattice with little migration, an SIR epidemic is a slow
# smoulder: the mean field's peak is almost 30 times higher, and its epidemic 10 times shorter.
description: Quarantine flattens and stretches an SIR epidemic, on the published 5000 x 5000 sites.
model: sir
engines: [kmc, ode]
parameters:
  k1: 1
  k2: 1
  d: [0.5, 2]   # migration; 0 would be below the lattice's threshold
lattice: {L: 5000}
initial: {fraction: {I: 1e-4}}
time: {stop: 200, step: 0.1}
seeds: 2
figures:
  - {kind: trajectories, states: I, by: d, between: [0, 100]}
