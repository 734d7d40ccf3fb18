# Arms that differ. With types: null, every arm is a type of its own, at each N.
_target_: wcmdp.families.heterogeneous
types: 10
states: 3
actions: 2
resources: 1
horizon: 10
budget: 0.2
seed: 0
