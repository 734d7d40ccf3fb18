# A restless bandit on which the Whittle policy is not asymptotically optimal.
_target_: wcmdp.families.three_state
horizon: 1000
budget: 0.4
