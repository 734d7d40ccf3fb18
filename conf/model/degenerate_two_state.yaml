# A restless bandit whose optimal policy is 1/sqrt(N) below the bound.
_target_: wcmdp.families.degenerate_two_state
horizon: 2
budget: 0.5
