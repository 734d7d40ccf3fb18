# Made up: patients whose state shows only when they are called.
name: outreach
states: [lapsed, on track]
actions: [wait, call]
rewards: [[0, 0], [1, 1]]
costs: [0, 1]
budgets: 100/1000
horizon: 8
seen: when_acted
