"""A program written against the documented names of any release keeps working."""

import dataclasses
import inspect
from functools import reduce

import numpy as np
import pytest
import yaml

import pipeline
import wcmdp
from tests.pipeline.commands import run
from tests.release.test_stored import RELEASES

INTERFACES = {
    folder.name: yaml.safe_load((folder / "interface.yaml").read_text()) for folder in RELEASES
}
each_interface = pytest.mark.parametrize("interface", INTERFACES.values(), ids=INTERFACES)


@pytest.mark.parametrize(
    ("release", "name"), [(r, name) for r, own in INTERFACES.items() for name in own["calls"]]
)
def test_arguments_keep_their_names_places_and_defaults(release, name):
    package, *path = name.split(".")
    function = reduce(getattr, path, {"wcmdp": wcmdp, "pipeline": pipeline}[package])
    found = inspect.signature(function).parameters
    now = [parameter for parameter in found.values() if parameter.name != "self"]
    now = [parameter for parameter in now if parameter.kind is not parameter.VAR_KEYWORD]
    released = set()
    for place, text in enumerate(INTERFACES[release]["calls"][name]):
        argument, _, default = text.lstrip("*").partition("=")
        released.add(argument)
        assert text[0] == "*" or now[place].name == argument
        assert text[0] == "*" or now[place].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
        assert not default or repr(found[argument].default) == default
    assert all(p.default is not p.empty for p in now if p.name not in released)


@each_interface
def test_names_and_fields_are_still_there(interface):
    assert set(interface["names"]) <= set(wcmdp.__all__)
    for name, fields in interface["fields"].items():
        assert set(fields) <= getattr(wcmdp, name).__dataclass_fields__.keys()


def composed(*arguments, cwd):
    return yaml.safe_load(run(*arguments, "--cfg", "job", cwd=cwd)[0])


@each_interface
def test_options_and_configs_are_still_there(interface, tmp_path):
    models = [f"+model@instances.{name}={name}" for name in interface["models"]]
    policies = f"policy=[{','.join(interface['policies'])}]"
    config = composed("experiment=quickstart", policies, *models, cwd=tmp_path)
    for option in interface["options"]:
        *group, key = option.split(".")
        assert key in reduce(dict.get, group, config)
    for group, released in (("instances", "models"), ("policy", "policies")):
        for name, settings in interface[released].items():
            assert settings.items() <= config[group][name].items()
    listed = run("--help", cwd=tmp_path)[0].replace(",", " ").split()
    assert set(interface["experiments"]) <= set(listed)


class Greedy:
    def decide(self, model, epoch, counts, rng):
        active = min(counts[0], int(counts.sum() * model.at(epoch).budgets[0] + 1e-9))
        return [[counts[0] - active, active], [counts[1], 0]]

    def choices(self, problem, epoch, counts, memory):
        yield wcmdp.Choice(1.0, np.array(self.decide(problem.model, epoch, counts, None)))


class FloorOfPlan:
    def start(self, block):
        assert len(block.generators()) == block.size
        self.block = block
        return self

    def act(self, epoch, counts):
        actions = (self.block.problem.n * self.block.resolve(epoch, counts)[:, 0] + 1e-7) // 1
        actions[:, :, 0] = counts - actions[:, :, 1:].sum(axis=2)
        return actions


def test_a_program_of_the_first_release(tmp_path):
    coin, rewards, costs = np.full((2, 2, 2), 0.5), [[0, 1], [0, 0]], [[[0, 1], [0, 1]]]
    model = wcmdp.Model(coin, rewards, costs, [0.3], [0.5, 0.5], 2, states=["a", "b"])
    model = dataclasses.replace(model, budgets=[0.5])
    assert (model.n_states, model.n_actions, model.n_resources, model.stationary) == (2, 2, 1, True)
    assert np.array_equal(model.transitions, coin)

    root = wcmdp.relax(model, solver="highs")
    assert (root.value, root.plan.shape, root.prices.shape) == (pytest.approx(1), (2, 2, 2), (2, 1))
    assert wcmdp.relax(model, [0, 1], 1).value == 0
    assert wcmdp.relax_stationary(model).value == pytest.approx(0.5)
    assert wcmdp.whittle_indices(model) == pytest.approx([1, 0])
    assert wcmdp.perfect_rounding(model, 4)
    diagnosis = wcmdp.diagnose(model)
    assert not diagnosis.non_degenerate and diagnosis.predicted_exponent == -0.5
    assert diagnosis.explain() and diagnosis.columns()["bound"] == pytest.approx(1)

    value = 0.5 + (4 * 1 + 11 * 2) / 16 / 4  # min(2, Binomial(4, 1/2)) of 4 arms, at epoch 1
    for policy in (None, wcmdp.LPUpdate(), Greedy()):
        assert wcmdp.exact_value(model, 4, policy) == pytest.approx(value)
    whole = wcmdp.simulate(model, wcmdp.LPUpdate(), 4, 30, 1)
    for policy in (Greedy(), FloorOfPlan()):
        wcmdp.check_policy(policy, model)
        part = wcmdp.run_replicas(wcmdp.Problem(model, 4), policy, 10, 20, 1)
        assert np.array_equal(part.reward, whole.reward[10:])

    controller = wcmdp.Controller(model, wcmdp.LPUpdate(), 0)
    assert controller.act(0, ["a", "b", "b", "a"]).tolist() == [1, 0, 0, 1]
    assert controller.act(1, [1, 0, 1, 1]).tolist() == [0, 1, 0, 0]
    wcmdp.export_mps(model, tmp_path / "model.mps")
    assert (tmp_path / "model.mps").read_text().endswith("ENDATA\n")
    with pytest.raises(wcmdp.ModelError):
        wcmdp.Model(coin / 2, rewards, costs, [0.3], [0.5, 0.5], 2)
    with pytest.raises(wcmdp.NotApplicableError):
        wcmdp.check_policy(wcmdp.Whittle(), wcmdp.families.random(actions=3))
    with pytest.raises(wcmdp.TooLargeError):
        wcmdp.exact_value(wcmdp.families.random(), 1000)


def test_a_program_of_the_second_release(tmp_path):
    log = {"arm": [1, 1, 1, 2, 2], "epoch": [1, 2, 3, 1, 2], "kind": list("xxxyy")}
    log |= {
        "state": ["ill", "ill", "well", "ill", "ill"],
        "action": ["no", "call", "no"] + ["no"] * 2,
    }
    fit = wcmdp.estimate(log, type="kind", prior=1, actions=["no", "call"])
    model = fit.model(rewards=[[0, 0], [1, 1]], costs=[[[0, 1]] * 2], budgets=[0.5], horizon=3)
    assert model.counts.sum() == 3 and model.prior == 1 and model.prior_transitions is None
    assert model.types == ("x", "y") and model.type_sizes.tolist() == [2, 2]
    assert fit.explain() and len(fit.thin_rows()["source"]) == 8

    assert dataclasses.replace(model, budgets=[0.25]).counts.sum() == 3
    assert dataclasses.replace(model, prior=7).prior == 7
    assert dataclasses.replace(model, counts=2 * model.counts).counts.sum() == 6
    plain = dataclasses.replace(model, counts=None, prior=None)
    assert plain.counts is None and plain.digest == model.digest
    with pytest.raises(wcmdp.ModelError):
        wcmdp.draw_model(plain)
    wcmdp.check_truth(model, truth := wcmdp.draw_model(model, 1))

    result = wcmdp.simulate(model, wcmdp.Myopic(), 4, 6, record=True, truth=truth)
    assert result.actions.shape == (6, 3, 4, 2) and result.summary()["n"] == 4
    assert {len(column) for column in dataclasses.asdict(result).values()} == {6}
    assert result.columns()["replica"].tolist() == list(range(6))
    policies = {"a": wcmdp.Rest(), "b": wcmdp.Lookahead().train(wcmdp.Problem(model, 4))}
    assert wcmdp.compare(model, policies, 4, 6, truth="posterior")["replicas"] == [6]
    assert wcmdp.relax(model, epoch=1).columns()["epoch"].min() == 1

    orders = wcmdp.Controller(model, wcmdp.LPUpdate()).orders(
        None, ["ill"] * 3, types=["x", "x", "y"], totals=[1], eligible=[True, False, False]
    )
    assert orders.columns()["action"] == ["call", "no", "no"] and orders.used.tolist() == [1]
    both = wcmdp.combine({"a": wcmdp.families.two_state(), "b": wcmdp.families.two_state()})
    assert wcmdp.relax(both).value == pytest.approx(0.6)
    with pytest.raises(ValueError, match="states"):
        wcmdp.Controller(model, wcmdp.Rest()).act(0, ["nowhere"])


def test_a_program_of_the_third_release():
    cap = {"measure": [0, 1], "at_most": 0.4, "start": 1, "penalty": 2}
    wait, mend = [[0.7, 0.3], [0, 1]], [[1, 0], [0.9, 0.1]]
    arrays = ([wait, mend], [[1, 1], [0, 0]], [[[0, 1], [0, 1]]], [0.25], [0.8, 0.2], 4)
    model = wcmdp.Model(*arrays, carry=True, targets={"worn": cap}, states=["good", "worn"])
    target = model.targets["worn"]
    assert model.carry == (True,) and list(model.targets) == ["worn"]
    assert (target["at_most"], target["at_least"], target.start) == (0.4, None, 1)
    tighter = dataclasses.replace(model, targets={"worn": {**target, "at_most": 0.3}})
    assert tighter.targets["worn"].penalty == 2
    assert wcmdp.least_budget(tighter) > wcmdp.least_budget(model)
    assert wcmdp.relax(model).excess.shape == wcmdp.relax(model).target_prices.shape == (4, 1)

    result = wcmdp.simulate(model, wcmdp.LPUpdate(), 10, 20)
    assert np.array_equal(result.misses.sum(axis=(1, 2)), result.missed)
    assert result.summary()["missed_mean"] == result.missed.mean()

    seen = wcmdp.seen_when_acted(model, memory=3)
    assert seen.underlying.digest == model.digest and "worn+1" in seen.states
    richer = dataclasses.replace(seen, budgets=[0.5])
    assert richer.underlying.states == ("good", "worn")
    assert dataclasses.replace(seen, underlying=None).underlying is None
    orders = wcmdp.Controller(richer, wcmdp.LPUpdate()).orders(
        0, ["good", None, "worn"], since=[3, 2, 1], totals=[1], balances=[0.5], weights=[1, 1, 2]
    )
    assert orders.chances["worn"] == pytest.approx([0.51, 0.608, 0.1])
    assert list(orders.forecast()["epoch"]) == [0, 1, 2, 3]

    log = {"arm": [1, 1, 1, 2, 2, 2], "epoch": [1, 3, 4, 1, 2, 5], "state": [0, 1, 1, 0, 0, 1]}
    fit = wcmdp.estimate(log | {"action": [0, 0, 1, 0, 1, 0]}, step=1, gaps="rest")
    fitted = fit.model(rewards=[[1, 1], [0, 0]], costs=[[[0, 1]] * 2], budgets=[0.5], horizon=3)
    assert dict(fitted.from_log).keys() == dict(fit.from_log).keys()
    copy = dataclasses.replace(fitted, from_log=fitted.from_log, budgets=[0.4])
    assert wcmdp.draw_model(copy, 1).transitions.tolist() == (
        wcmdp.draw_model(fitted, 1).transitions.tolist()
    )
