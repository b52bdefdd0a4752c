# Cost on 2 cores: 5 s
description: Newborns of immune mothers are protected for a while.
model: mseir
engines: [ssa, ode]
parameters:
  k1: 1.5
  k2: 0.3
  sigma: 0.5             # E -> I
  mu: 0.02               # deaths; a dead E, I or R is replaced by an M
  delta: [0.02, 0.1, 1]  # M -> S: the loss of maternal immunity
population: {N: 20000, contacts: 1}
initial: {fraction: {I: 0.005}}
time: {stop: 300, step: 0.5}
seeds: 32
