# @package _global_
defaults:
  - /model@instances.scarce_fair: screening
  - /model@instances.scarce: screening
  - /model@instances.abundant_fair: screening
  - /model@instances.abundant: screening
  - override /policy: [lp_update, occupation_measure]
  - _self_

instances:
  scarce_fair: {alpha: 0.15, gamma: 0.1}
  scarce: {alpha: 0.15, gamma: null}
  abundant_fair: {alpha: 0.3, gamma: 0.2}
  abundant: {alpha: 0.3, gamma: null}
n: [20, 40, 80, 160, 320, 640, 1280, 2560, 5120, 10240]
replicas: 1600
report:
  title: Applicant screening
  description: The paper's case study, with scarce or abundant interviews, with or without fairness.
  figure: quality
