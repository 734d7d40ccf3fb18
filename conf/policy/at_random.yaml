at_random:
  _target_: wcmdp.AtRandom
