# @package _global_
defaults:
  - /model@instances.all_differ: heterogeneous
  - override /policy: [lp_update, occupation_measure]
  - _self_

instances:
  all_differ: {types: null}
n: [100, 300, 1000, 3000, 10000, 30000, 100000]
replicas: 20
report:
  title: Arms that all differ
  description: Every arm is a type of its own. The model at each N is the first N arms of one stream.
