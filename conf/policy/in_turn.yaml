in_turn:
  _target_: wcmdp.InTurn
