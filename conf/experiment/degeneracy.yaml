# @package _global_
defaults:
  - /model@instances.random: random
  - override /policy: []
  - _self_

# With one resource the narrow notion's "one saturated budget" always holds, so take two.
instances:
  random: {actions: 3, resources: 2}
grid:
  structure: [dense, tridiagonal]
  states: [2, 3, 5, 10, 15, 20, 30]
  seed: ${range:${replicas}}
replicas: 200  # random models of each size and structure
report:
  title: How common is degeneracy?
  description: The share of random models that are non-degenerate, under both notions.
  figure: degeneracy
