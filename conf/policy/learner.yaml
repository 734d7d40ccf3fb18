learner:
  _target_: wcmdp.Learner
  policy: {_target_: wcmdp.LPUpdate, rounding: floor}
  by: sampling
  every: 1
