# @package _global_
defaults:
  - /model@instances.bernoulli_bandit: bernoulli_bandit
  - /model@instances.bridges: bridges
  - /model@instances.channels: channels
  - /model@instances.degenerate_two_state: degenerate_two_state
  - /model@instances.eight_state: eight_state
  - /model@instances.heterogeneous: heterogeneous
  - /model@instances.random: random
  - /model@instances.screening: screening
  - /model@instances.three_state: three_state
  - /model@instances.two_state: two_state
  - override /policy:
      - lp_update
      - lp_update_selective
      - lp_update_randomized
      - lp_update_nearest
      - lp_update_knapsack
      - lp_update_rolling
      - milp_update
      - lookahead
      - occupation_measure
      - lp_index
      - lp_priority
      - whittle
      - ftva
      - myopic
      - at_random
      - in_turn
      - rest
      - id
      - set_expansion
  - _self_

# Short enough for the policies that re-solve the whole horizon; long_run has the published length.
instances:
  channels: {memory: 10}
  eight_state: {horizon: 100}
  three_state: {horizon: 100}
n: [100, 1000]
replicas: 400
replicas_by_policy: {milp_update: 24, lp_update_nearest: 100}  # they solve integer programs
inapplicable: skip
report:
  title: Benchmark
  description: Which policy does best on each model, and by how much?
  figure: ranking
