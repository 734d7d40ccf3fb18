# A restless bandit on which priority policies get stuck.
_target_: wcmdp.families.eight_state
horizon: 1000
budget: 0.5
