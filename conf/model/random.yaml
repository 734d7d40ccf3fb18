# A model drawn at random. structure: dense or tridiagonal.
_target_: wcmdp.families.random
states: 10
actions: 2
resources: 1
horizon: 10
budget: 0.3
structure: dense
seed: 0
