# The interface of release 0.3.0, read from its code. * marks a keyword-only argument.
names: [AtRandom, Block, Choice, Controller, Diagnosis, Estimate, FTVA, IDPolicy, InTurn, InfeasibleActionError,
  LPIndex, LPPriority, LPUpdate, Lookahead, MILPUpdate, Model, ModelError, Myopic, NotApplicableError,
  OccupationMeasure, Orders, Policy, Problem, Relaxation, Replicas, Rest, RollingLPUpdate, SolverError,
  TooLargeError, Whittle, check_policy, check_truth, combine, compare, diagnose, draw_model, estimate,
  exact_value, export_mps, families, fit_rate, least_budget, load_model, load_template, perfect_rounding,
  read_arms, relax, relax_stationary, run_replicas, save_model, seen_when_acted, simulate, statistics,
  whittle_indices]
calls:
  wcmdp.AtRandom: []
  wcmdp.Block: [problem, size=1, seed=0, first=0]
  wcmdp.Choice: [chance, actions, memory=None]
  wcmdp.Controller: [model, policy, seed=0, '*solver=''structured''']
  wcmdp.FTVA: [virtual_start=None, by=None]
  wcmdp.IDPolicy: []
  wcmdp.InTurn: []
  wcmdp.LPIndex: []
  wcmdp.LPPriority: [order=None, by=None]
  wcmdp.LPUpdate: [selective=False, rounding='floor', node_limit=10000]
  wcmdp.Lookahead: [effort=1.0, seed=0, node_limit=1000]
  wcmdp.MILPUpdate: [node_limit=10000]
  wcmdp.Model: [transitions, rewards, costs, budgets, initial, horizon=None, allowed=None, senses=None,
    '*discount=1.0', '*terminal=None', '*carry=None', '*targets=None', '*axes=None', '*rescale=False',
    '*name=''''', '*description=''''', '*states=None', '*actions=None', '*resources=None', '*types=None',
    '*type_sizes=None', '*underlying=None', '*counts=None', '*prior=None', '*prior_transitions=None',
    '*from_log=None']
  wcmdp.Myopic: []
  wcmdp.OccupationMeasure: []
  wcmdp.Problem: [model, n, solver='structured', '*epoch=0', '*root=None']
  wcmdp.Rest: []
  wcmdp.RollingLPUpdate: [window=10, rounding=None, node_limit=10000]
  wcmdp.Whittle: []
  wcmdp.check_policy: [policy, model]
  wcmdp.check_truth: [model, truth]
  wcmdp.combine: [models, shares=None, budgets=None, '*name=''''', '*description=''''']
  wcmdp.compare: [model, policies, n=1000, replicas=500, seed=0, '*solver=''structured''', '*truth=None']
  wcmdp.diagnose: [model, n=None, '*solver=''structured''', '*root=None']
  wcmdp.draw_model: [model, seed=0]
  wcmdp.estimate: [log, template=None, '*arm=''arm''', '*epoch=''epoch''', '*state=''state''', '*action=''action''',
    '*type=None', '*next_state=None', '*prior=None', '*step=None', '*bins=None', '*recorded=''before''',
    '*gaps=''skip''', '*repeats=None', '*leavers=None', '*absorbing=None', '*hidden_types=None', '*seed=0',
    '*states=None', '*actions=None', '*row_numbers=None']
  wcmdp.exact_value: [model, n, policy=None, '*solver=''structured''']
  wcmdp.export_mps: [model, path]
  wcmdp.fit_rate: [cells]
  wcmdp.least_budget: [model, resource=0, '*solver=''structured''']
  wcmdp.load_model: [path]
  wcmdp.load_template: [path]
  wcmdp.perfect_rounding: [model, n=None]
  wcmdp.read_arms: [log, model, today=None]
  wcmdp.relax: [model, x=None, epoch=0, '*solver=''structured''']
  wcmdp.relax_stationary: [model]
  wcmdp.run_replicas: [problem, policy, first, count, seed, '*record=False', '*truth=None']
  wcmdp.save_model: [model, path]
  wcmdp.seen_when_acted: [model, memory=None]
  wcmdp.simulate: [model, policy, n=1000, replicas=500, seed=0, '*solver=''structured''', '*record=False',
    '*truth=None']
  wcmdp.whittle_indices: [model]
  wcmdp.Block.generators: []
  wcmdp.Block.resolve: [epoch, counts, depth=1, 'replicas=slice(None, None, None)']
  wcmdp.Controller.act: [epoch, states, '*by=None', '*types=None', '*totals=None', '*eligible=None', '*since=None',
    '*last_actions=None', '*balances=None', '*weights=None', '*sizes=None']
  wcmdp.Controller.orders: [epoch, states, '*by=None', '*types=None', '*totals=None', '*eligible=None',
    '*since=None', '*last_actions=None', '*balances=None', '*weights=None', '*sizes=None']
  wcmdp.Diagnosis.columns: []
  wcmdp.Diagnosis.explain: []
  wcmdp.Diagnosis.gap_bound: [n]
  wcmdp.Estimate.arms: []
  wcmdp.Estimate.checks: []
  wcmdp.Estimate.explain: []
  wcmdp.Estimate.model: []
  wcmdp.Estimate.thin_rows: [fewer_than=10]
  wcmdp.Lookahead.train: [problem]
  wcmdp.Model.at: [epoch]
  wcmdp.Model.of_types: [transitions, rewards, costs, budgets, initial, horizon=None, allowed=None, senses=None,
    '*types=None', '*discount=1.0', '*terminal=None', '*carry=None', '*targets=None', '*axes=None', '*rescale=False',
    '*name=''''', '*description=''''', '*states=None', '*actions=None', '*resources=None', '*counts=None',
    '*prior=None', '*prior_transitions=None', '*from_log=None']
  wcmdp.Orders.columns: []
  wcmdp.Orders.forecast: []
  wcmdp.Orders.least_total: [resource=0]
  wcmdp.Relaxation.columns: []
  wcmdp.Replicas.columns: []
  wcmdp.Replicas.summary: []
  wcmdp.statistics.rank_policies: [comparisons]
  wcmdp.families.bernoulli_bandit: [horizon=15, budget=0.3333333333333333, 'prior=(1.0, 1.0)']
  wcmdp.families.bridges: [budget=0.2, carry=True, at_most=0.1, start=8, penalty=20.0, horizon=15]
  wcmdp.families.channels: [p01=0.2, p11=0.8, budget=0.2, horizon=20, discount=1.0, memory=None]
  wcmdp.families.degenerate_two_state: [horizon=2, budget=0.5]
  wcmdp.families.eight_state: [horizon=1000, budget=0.5]
  wcmdp.families.file: [path, horizon=None, discount=None, budgets=None, carry=None]
  wcmdp.families.heterogeneous: [types=10, states=3, actions=2, resources=1, horizon=10, budget=0.2, seed=0]
  wcmdp.families.random: [states=10, actions=2, resources=1, horizon=10, budget=0.3, structure='dense',
    seed=0]
  wcmdp.families.screening: [alpha=0.15, gamma=0.1, beta=0.1, rounds=10, max_questions=10, 'question_costs=(1.0,
      1.5)', 'priors=((1.0, 1.0), (2.0, 2.0))', group_shares=None]
  wcmdp.families.three_state: [horizon=1000, budget=0.4]
  wcmdp.families.two_state: [budget=0.3, horizon=2]
  pipeline.load: [path, table='summary']
fields:
  Diagnosis: [bound, non_degenerate, conclusive, unique, plan_full_rank, rank_failures, narrowly_non_degenerate,
    gamma, tau, lambda_tau, feedback_tau, feedback_lambda, theorem1_coefficient, theorem2_coefficient,
    sqrt_coefficient, linear_coefficient, perfect_rounding, warnings, n, fits_lookahead, theory_applies,
    least_budgets, on_targets]
  Estimate: [counts, last, types, states, actions, step, breaks, transitions, weights, prior, template,
    from_log]
  Orders: [actions, rank, gain, budgets, used, prices, chances]
  Relaxation: [value, plan, prices, state_values, reduced_costs, handed_over, epoch, labels, target_prices,
    excess]
  Replicas: [reward, gap, resolves, resolves_rank, resolves_unplanned, resolves_infeasible, handovers,
    node_limit_hits, imperfect_roundings, seconds, fallbacks, missed]
  Model: [transitions, rewards, costs, budgets, initial, horizon, allowed, senses, discount, terminal,
    carry, targets, name, description, states, actions, resources, types, type_sizes, underlying, evidence]
options: [model, instances, grid, policy, n, n_by_instance, replicas, replicas_by_policy, precision, max_replicas,
  seed, solver, truth, optimum, inapplicable, where_applicable, out, ray, report, ray.enabled, ray.address,
  ray.num_cpus, ray.block_seconds, ray.block_size, report.title, report.description, report.figure]
experiments: [benchmark, beyond, degeneracy, gain, heterogeneous, horizon, long_run, lower_bounds, quickstart,
  rates, resolves, rounding, screening, targets]
models:
  bernoulli_bandit:
    _target_: wcmdp.families.bernoulli_bandit
    horizon: 15
    budget: 0.3333333333333333
    prior: [1.0, 1.0]
  bridges: {_target_: wcmdp.families.bridges, budget: 0.2, carry: true, at_most: 0.1, start: 8, penalty: 20.0,
    horizon: 15}
  channels: {_target_: wcmdp.families.channels, p01: 0.2, p11: 0.8, budget: 0.2, horizon: 20, discount: 1.0,
    memory: null}
  degenerate_two_state: {_target_: wcmdp.families.degenerate_two_state, horizon: 2, budget: 0.5}
  eight_state: {_target_: wcmdp.families.eight_state, horizon: 1000, budget: 0.5}
  file: {_target_: wcmdp.families.file, path: '???', horizon: null, discount: null, budgets: null, carry: null}
  heterogeneous: {_target_: wcmdp.families.heterogeneous, types: 10, states: 3, actions: 2, resources: 1,
    horizon: 10, budget: 0.2, seed: 0}
  random: {_target_: wcmdp.families.random, states: 10, actions: 2, resources: 1, horizon: 10, budget: 0.3,
    structure: dense, seed: 0}
  screening:
    _target_: wcmdp.families.screening
    alpha: 0.15
    gamma: 0.1
    beta: 0.1
    rounds: 10
    max_questions: 10
    question_costs: [1.0, 1.5]
    priors:
    - [1.0, 1.0]
    - [2.0, 2.0]
    group_shares: null
  three_state: {_target_: wcmdp.families.three_state, horizon: 1000, budget: 0.4}
  two_state: {_target_: wcmdp.families.two_state, budget: 0.3, horizon: 2}
policies:
  at_random: {_target_: wcmdp.AtRandom}
  ftva: {_target_: wcmdp.FTVA, virtual_start: null, by: null}
  id: {_target_: wcmdp.IDPolicy}
  in_turn: {_target_: wcmdp.InTurn}
  lookahead: {_target_: wcmdp.Lookahead, effort: 1.0, seed: 0, node_limit: 1000}
  lp_index: {_target_: wcmdp.LPIndex}
  lp_priority: {_target_: wcmdp.LPPriority, order: null, by: null}
  lp_update: {_target_: wcmdp.LPUpdate, selective: false, rounding: floor, node_limit: 10000}
  lp_update_knapsack: {_target_: wcmdp.LPUpdate, selective: false, rounding: knapsack, node_limit: 10000}
  lp_update_nearest: {_target_: wcmdp.LPUpdate, selective: false, rounding: nearest, node_limit: 10000}
  lp_update_randomized: {_target_: wcmdp.LPUpdate, selective: false, rounding: randomized, node_limit: 10000}
  lp_update_rolling: {_target_: wcmdp.RollingLPUpdate, window: 10, rounding: null, node_limit: 10000}
  lp_update_selective: {_target_: wcmdp.LPUpdate, selective: true, rounding: floor, node_limit: 10000}
  milp_update: {_target_: wcmdp.MILPUpdate, node_limit: 10000}
  myopic: {_target_: wcmdp.Myopic}
  occupation_measure: {_target_: wcmdp.OccupationMeasure}
  rest: {_target_: wcmdp.Rest}
  whittle: {_target_: wcmdp.Whittle}
