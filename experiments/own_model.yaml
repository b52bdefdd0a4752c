# Cost on 2 cores: 5 s
description: A scheme of your own, in which tracing puts the infected in isolation.
model:
  states: [S, I, Q, R]  # the first fills whatever `initial` leaves
  infected: [I, Q]
  reactions:  # a pair step acts on neighbours, and each keeps its place on the right side
    I + S -> I + I: beta
    I -> Q: testing
    Q + I -> Q + Q: tracing  # the neighbours of a known case are tested sooner
    I -> R: gamma
    Q -> R: gamma
    I + S -> S + I: d
    R + S -> S + R: d
engines: [kmc, ode]
parameters:
  beta: 1
  gamma: 0.5
  testing: 0.3
  tracing: [0, 1, 3, 10]
  d: 1
lattice: {L: 100}
initial: {fraction: {I: 0.005}}
time: {stop: 40, step: 0.1}
seeds: 16
