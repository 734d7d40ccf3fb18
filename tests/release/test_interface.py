"""A program written against the documented names of release 0.1.0 keeps working."""

import dataclasses
import inspect
from functools import reduce

import numpy as np
import pytest
import yaml

import pipeline
import wcmdp
from tests.pipeline.commands import run
from tests.release.test_stored import STORED

INTERFACE = yaml.safe_load((STORED / "interface.yaml").read_text())


@pytest.mark.parametrize("name", INTERFACE["calls"])
def test_arguments_keep_their_names_places_and_defaults(name):
    package, *path = name.split(".")
    function = reduce(getattr, path, {"wcmdp": wcmdp, "pipeline": pipeline}[package])
    found = inspect.signature(function).parameters
    now = [parameter for parameter in found.values() if parameter.name != "self"]
    released = set()
    for place, text in enumerate(INTERFACE["calls"][name]):
        argument, _, default = text.lstrip("*").partition("=")
        released.add(argument)
        assert text[0] == "*" or now[place].name == argument
        assert text[0] == "*" or now[place].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
        assert not default or repr(found[argument].default) == default
    assert all(p.default is not p.empty for p in now if p.name not in released)


def test_names_and_fields_are_still_there():
    assert set(INTERFACE["names"]) <= set(wcmdp.__all__)
    for name, fields in INTERFACE["fields"].items():
        assert set(fields) <= {field.name for field in dataclasses.fields(getattr(wcmdp, name))}


def composed(*arguments, cwd):
    return yaml.safe_load(run(*arguments, "--cfg", "job", cwd=cwd)[0])


def test_options_and_configs_are_still_there(tmp_path):
    models = [f"+model@instances.{name}={name}" for name in INTERFACE["models"]]
    policies = f"policy=[{','.join(INTERFACE['policies'])}]"
    config = composed("experiment=quickstart", policies, *models, cwd=tmp_path)
    for option in INTERFACE["options"]:
        *group, key = option.split(".")
        assert key in reduce(dict.get, group, config)
    for group, released in (("instances", "models"), ("policy", "policies")):
        for name, settings in INTERFACE[released].items():
            assert settings.items() <= config[group][name].items()
    listed = run("--help", cwd=tmp_path)[0].replace(",", " ").split()
    assert set(INTERFACE["experiments"]) <= set(listed)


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


def test_a_program_of_that_release(tmp_path):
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
