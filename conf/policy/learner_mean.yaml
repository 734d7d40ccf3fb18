learner_mean:
  _target_: wcmdp.Learner
  policy: {_target_: wcmdp.LPUpdate, rounding: floor}
  by: mean
  every: 1
