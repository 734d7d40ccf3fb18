informed:
  _target_: wcmdp.Informed
  policy: {_target_: wcmdp.LPUpdate, rounding: floor}
