# The interface of release 0.1.0, read from its code. * marks a keyword-only argument.
names: [Block, Choice, Controller, Diagnosis, FTVA, InfeasibleActionError, LPIndex, LPPriority, LPUpdate,
  MILPUpdate, Model, ModelError, NotApplicableError, OccupationMeasure, Policy, Problem, Relaxation, Replicas,
  RollingLPUpdate, SolverError, TooLargeError, Whittle, check_policy, diagnose, exact_value, export_mps,
  families, load_model, perfect_rounding, relax, relax_stationary, run_replicas, save_model, simulate,
  whittle_indices]
calls:
  wcmdp.Block: [problem, size=1, seed=0, first=0]
  wcmdp.Choice: [chance, actions, memory=None]
  wcmdp.Controller: [model, policy, seed=0, '*solver=''structured''']
  wcmdp.FTVA: [virtual_start=None]
  wcmdp.LPIndex: []
  wcmdp.LPPriority: [order=None]
  wcmdp.LPUpdate: [selective=False, rounding='floor', node_limit=10000]
  wcmdp.MILPUpdate: [node_limit=10000]
  wcmdp.Model: [transitions, rewards, costs, budgets, initial, horizon=None, allowed=None, senses=None,
    '*discount=1.0', '*name=''''', '*description=''''', '*states=None', '*actions=None', '*resources=None']
  wcmdp.OccupationMeasure: []
  wcmdp.Problem: [model, n, solver='structured', '*epoch=0', '*root=None']
  wcmdp.RollingLPUpdate: [window=10]
  wcmdp.Whittle: []
  wcmdp.check_policy: [policy, model]
  wcmdp.diagnose: [model, n=None, '*solver=''structured''', '*root=None']
  wcmdp.exact_value: [model, n, policy=None, '*solver=''structured''']
  wcmdp.export_mps: [model, path]
  wcmdp.load_model: [path]
  wcmdp.perfect_rounding: [model, n=None]
  wcmdp.relax: [model, x=None, epoch=0, '*solver=''structured''']
  wcmdp.relax_stationary: [model]
  wcmdp.run_replicas: [problem, policy, first, count, seed]
  wcmdp.save_model: [model, path]
  wcmdp.simulate: [model, policy, n=1000, replicas=500, seed=0, '*solver=''structured''']
  wcmdp.whittle_indices: [model]
  wcmdp.families.bernoulli_bandit: [horizon=15, budget=0.3333333333333333, 'prior=(1.0, 1.0)']
  wcmdp.families.degenerate_two_state: [horizon=2, budget=0.5]
  wcmdp.families.eight_state: [horizon=1000, budget=0.5]
  wcmdp.families.file: [path, horizon=None, discount=None]
  wcmdp.families.random: [states=10, actions=2, resources=1, horizon=10, budget=0.3, structure='dense',
    seed=0]
  wcmdp.families.screening: [alpha=0.15, gamma=0.1, beta=0.1, rounds=10, max_questions=10, 'question_costs=(1.0,
      1.5)', 'priors=((1.0, 1.0), (2.0, 2.0))', group_shares=None]
  wcmdp.families.three_state: [horizon=1000, budget=0.4]
  wcmdp.families.two_state: [budget=0.3, horizon=2]
  wcmdp.Controller.act: [epoch, states]
  wcmdp.Block.resolve: [epoch, counts, depth=1, 'replicas=slice(None, None, None)']
  wcmdp.Model.at: [epoch]
  pipeline.load: [path, table='summary']
fields:
  Diagnosis: [bound, non_degenerate, conclusive, unique, plan_full_rank, rank_failures, narrowly_non_degenerate,
    gamma, tau, lambda_tau, feedback_tau, feedback_lambda, theorem1_coefficient, theorem2_coefficient,
    sqrt_coefficient, linear_coefficient, perfect_rounding]
  Replicas: [reward, gap, resolves, resolves_rank, resolves_unplanned, resolves_infeasible, handovers,
    node_limit_hits, imperfect_roundings, seconds]
  Relaxation: [value, plan, prices, state_values, reduced_costs, handed_over]
  Model: [transitions, rewards, costs, budgets, initial, horizon, allowed, senses, discount, name, description,
    states, actions, resources]
options: [model, instances, grid, policy, n, n_by_instance, replicas, precision, max_replicas, seed, solver,
  optimum, inapplicable, out, ray.address, ray.num_cpus, ray.block_seconds, ray.block_size, report.title,
  report.description, report.figure]
experiments: [benchmark, degeneracy, horizon, long_run, lower_bounds, quickstart, rates, resolves, rounding,
  screening]
models:
  bernoulli_bandit:
    _target_: wcmdp.families.bernoulli_bandit
    horizon: 15
    budget: 0.3333333333333333
    prior: [1.0, 1.0]
  degenerate_two_state: {_target_: wcmdp.families.degenerate_two_state, horizon: 2, budget: 0.5}
  eight_state: {_target_: wcmdp.families.eight_state, horizon: 1000, budget: 0.5}
  file: {_target_: wcmdp.families.file, path: '???', horizon: null, discount: null}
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
  ftva: {_target_: wcmdp.FTVA, virtual_start: null}
  lp_index: {_target_: wcmdp.LPIndex}
  lp_priority: {_target_: wcmdp.LPPriority, order: null}
  lp_update: {_target_: wcmdp.LPUpdate, selective: false, rounding: floor, node_limit: 10000}
  lp_update_nearest: {_target_: wcmdp.LPUpdate, selective: false, rounding: nearest, node_limit: 10000}
  lp_update_randomized: {_target_: wcmdp.LPUpdate, selective: false, rounding: randomized, node_limit: 10000}
  lp_update_rolling: {_target_: wcmdp.RollingLPUpdate, window: 10}
  lp_update_selective: {_target_: wcmdp.LPUpdate, selective: true, rounding: floor, node_limit: 10000}
  milp_update: {_target_: wcmdp.MILPUpdate, node_limit: 10000}
  occupation_measure: {_target_: wcmdp.OccupationMeasure}
  whittle: {_target_: wcmdp.Whittle}
