# The Bayesian Bernoulli bandit.
_target_: wcmdp.families.bernoulli_bandit
horizon: 15
budget: 0.3333333333333333
prior: [1.0, 1.0]
