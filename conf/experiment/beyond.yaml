# @package _global_
defaults:
  - /model@instances.degenerate_two_state: degenerate_two_state
  - /model@instances.random: random
  - /model@instances.three_state: three_state
  - override /policy: [lp_update, lp_update_knapsack, lookahead]
  - _self_

# Noise costs most on the two bandits, and rounding on the random model, whose costs differ.
instances:
  random: {states: 3, actions: 3, resources: 2, horizon: 5}
  three_state: {horizon: 10}
n: null
n_by_instance:
  degenerate_two_state: [10, 30, 100, 300, 1000, 3000]
  random: [4, 8, 12, 30, 100, 300]
  three_state: [10, 20, 30, 100, 300, 1000]
replicas: 4000
optimum: true
report:
  title: Beyond LP-update
  description: How close does each policy come to the exact optimum?
  figure: optimum
