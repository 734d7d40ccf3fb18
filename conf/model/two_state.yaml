# The example behind the paper's lower bounds; degenerate at budget 0.5.
_target_: wcmdp.families.two_state
budget: 0.3
horizon: 2
