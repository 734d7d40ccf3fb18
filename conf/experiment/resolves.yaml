# @package _global_
defaults:
  - /model@instances.scarce_fair: screening
  - /model@instances.scarce: screening
  - override /policy: [lp_update_selective, lp_update, occupation_measure]
  - _self_

instances:
  scarce_fair: {alpha: 0.15, gamma: 0.1}
  scarce: {alpha: 0.15, gamma: null}
n: [20, 100, 1000]
replicas: 1000
report:
  title: Times and re-solves
  description: How often does each policy re-solve, why, and at what cost?
  figure: resolves
