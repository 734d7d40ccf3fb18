# Channels that turn good or bad unseen, and show their state when they are sensed.
_target_: wcmdp.families.channels
p01: 0.2
p11: 0.8
budget: 0.2
horizon: 20
discount: 1.0
memory: null
