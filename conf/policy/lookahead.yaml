lookahead:
  _target_: wcmdp.Lookahead
  effort: 1.0
  seed: 0
  node_limit: 1000
