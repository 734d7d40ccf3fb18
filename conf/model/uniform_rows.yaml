# A bandit whose seed draws nothing but the rows, each uniformly: a test bed for learning.
_target_: wcmdp.families.uniform_rows
types: 4
states: 2
horizon: 60
budget: 0.25
seed: 0
