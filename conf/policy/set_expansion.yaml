set_expansion:
  _target_: wcmdp.SetExpansion
