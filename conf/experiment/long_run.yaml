# @package _global_
defaults:
  - /model@instances.eight_state: eight_state
  - /model@instances.three_state: three_state
  - override /policy: [lp_update_rolling, occupation_measure, lp_index, lp_priority, whittle, ftva]
  - _self_

n: [100, 1000]
replicas: 50
inapplicable: skip
report:
  title: Long horizons
  description: Which policy does best on the published counter-examples, over many epochs?
  figure: ranking
