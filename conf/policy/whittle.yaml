whittle:
  _target_: wcmdp.Whittle
