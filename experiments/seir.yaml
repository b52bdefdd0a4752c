# Cost on 2 cores: 5 s
description: A latent period stretches an outbreak, and leaves its final size as it is.
model: seir
engines: [ssa, ode]
parameters:
  k1: 0.5
  k2: 0.2
  sigma: [0.1, 0.25, 1]  # E -> I: one over the latent period
population: {N: 10000, contacts: 1}  # one contact makes k1 the textbook beta
initial: {count: {I: 20}}
time: {stop: 250, step: 0.5}
seeds: 200
