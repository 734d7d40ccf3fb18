# @package _global_
defaults:
  - /model@instances.degenerate: two_state
  - /model@instances.rounding_loss: two_state
  - /model@instances.perfect_rounding: two_state
  - override /policy: [lp_update]
  - _self_

instances:
  degenerate: {budget: 0.5}
  rounding_loss: {budget: 0.3}
  perfect_rounding: {budget: 0.3}
n: null
n_by_instance:
  degenerate: [10, 20, 40, 80, 160, 320, 640, 1280, 2560]
  rounding_loss: [12, 22, 52, 102, 202, 402, 802, 1602, 3202]
  perfect_rounding: [10, 20, 30, 40, 50, 60, 70, 80]
replicas: 200000
report:
  title: Are the rates tight?
  description: Simulated gaps beside the closed form of the two-state model.
  figure: closed_form
