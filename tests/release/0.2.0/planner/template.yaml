states: [well, frail, ill]
actions: [wait, call]
resources: [calls]
rewards: [[1, 1], [0.6, 0.6], [0, 0]]
costs: [0, 1]
budgets: 10/60
horizon: 4
