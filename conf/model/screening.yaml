# The paper's case study. gamma: null drops the fairness constraints.
_target_: wcmdp.families.screening
alpha: 0.15
gamma: 0.1
beta: 0.1
rounds: 10
max_questions: 10
question_costs: [1.0, 1.5]
priors: [[1.0, 1.0], [2.0, 2.0]]
group_shares: null
