# Cost on 2 cores: 10 s
# After Tan Rui (Moscow State University, 2022).
description: The less people move, the slower and smaller the outbreak.
model: sirs
engines: [kmc, ode]
parameters:
  k1: 1
  k2: 1
  k3: 0.005
  d: [0, 1, 10, 100]  # swaps with a susceptible neighbour; 0 is strict quarantine
  x0: [1e-4, 0.01]    # infected at the start: one person, as published, or a hundred
lattice: {L: 100}
initial: {fraction: {I: x0}}
time: {stop: 50, step: 0.1}
seeds: 64
figures:
  - {kind: trajectories, by: d, states: [S, I, R], at: {x0: 0.01}, between: [0, 15]}
  # From one person a quarter of the runs or more die at once, and the rest take off late or
  # early. Their plain mean is far from the ODE at any d, so shift them to a common start.
  - {kind: trajectories, by: d, states: [S, I, R], at: {x0: 1e-4}, align: 0.002, between: [-2, 30]}
  - {kind: run, panels: d, at: {x0: 0.01}, between: [0, 15]}
  - {kind: curve, statistic: peak_fraction, x: d, at: {x0: 0.01}}
  - {kind: survival, by: d, at: {x0: 1e-4}}
