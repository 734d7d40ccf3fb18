# @package _global_
defaults:
  - /model@instances.eight_state: eight_state
  - /model@instances.three_state: three_state
  - override /policy:
      [lp_update_rolling, occupation_measure, lp_index, lp_priority, whittle, ftva, id, set_expansion]
  - _self_

long_run: true
n: [100, 200, 500, 1000, 2000, 5000, 10000]
replicas: 20
inapplicable: skip
report:
  title: The long run
  description: What share of the stationary bound do policies earn on the published counter-examples?
  figure: share
