# Cost on 2 cores: 10 s
description: Migration carries the lattice to the mean field.
model: sirs
engines: [kmc, ode]
parameters:
  k1: [1, 1.5]        # infection, per I-S bond
  k2: [0.5, 1]        # recovery
  k3: [0.2, 0.5]      # loss of immunity
  d: [0, 1, 10, 100]  # migration: swaps with a susceptible neighbour
lattice: {L: [30, 60]}
initial: {fraction: {I: 0.01}}
time: {stop: 30, step: 0.2}
seeds: 8
