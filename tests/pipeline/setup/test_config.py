"""Reading the command line, by Hydra's conventions."""

import re

import pytest

from pipeline.errors import UsageError
from pipeline.setup.config import compose_jobs
from pipeline.setup.usage import redacted


@pytest.mark.parametrize("text", ["1.10", "2024_01_05", "my runs, 2", "été's", "s3://b/r?a=1&b=2"])
def test_a_path_is_taken_as_typed(text):
    assert compose_jobs([f"out={text}"])[0].config.out == text


def test_a_truths_path_is_taken_as_typed():
    (job,) = compose_jobs(["model=random", "truth=mes modèles/vrai.yaml"])
    assert job.config.truth == "mes modèles/vrai.yaml"


def test_secrets_are_taken_out_of_uris():
    assert redacted("out=s3://key:ab/cd@bucket/run?x=1") == "out=s3://bucket/run?x=1"
    assert redacted("s3://bucket/me@home") == "s3://bucket/me@home"


@pytest.mark.parametrize(
    ("line", "folder"),
    [
        ("seed=1", None),
        ("hydra.run.dir=s3://b/r?a=1", "s3://b/r?a=1"),
        ("hydra.run.dir=a/${seed}/${hydra:runtime.choices.model} model=random", "a/0/random"),
        ("hydra.run.dir=a out=b", "b"),
        ("hydra.run.dir=a out=${hydra:runtime.output_dir}/b", "a/b"),
        ("seed=0,1 -m hydra.sweep.dir=a hydra.run.dir=b", "a"),
        ("hydra.mode=MULTIRUN seed=0,1 hydra.sweep.dir=a", "a"),
    ],
)
def test_hydras_folder_gets_the_results_and_is_not_made_early(line, folder, tmp_path):
    assert {job.out for job in compose_jobs(line.split())} == {folder}
    assert not list(tmp_path.iterdir())


def test_a_config_file_can_name_a_sweeps_folder_after_the_time(tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "defaults: [config, _self_]\nhydra: {sweep: {dir: 'a/${now:%f}', subdir: '${seed}'}}"
    )
    with pytest.warns(UserWarning, match="subdir is not used"):
        first, second = compose_jobs(["-cd", ".", "-cn", "mine", "-m", "seed=0,1"])
    assert first.out == second.out
    assert re.fullmatch(r"a/\d{6}", first.out)


@pytest.mark.parametrize(
    "text",
    [
        "defaults: [config, _self_]\nhydra: {launcher: {_target_: hydra_plugins.far.Launcher}}",
        "defaults: [config, {override hydra/launcher: absent}, _self_]",
    ],
)
def test_a_launcher_in_a_config_file_is_named(text, tmp_path):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(UsageError, match="hydra/launcher is not used"):
        compose_jobs(["-cd", ".", "-cn", "mine", "-m", "seed=0,1"])


def test_overrides_and_flags_mix_in_any_order(capsys):
    (job,) = compose_jobs(["seed=3", "--config-dir", ".", "~policy.lp_update"])
    assert (job.config.seed, list(job.config.policy)) == (3, ["occupation_measure"])
    assert compose_jobs(["--cfg", "job", "~policy.lp_update"]) == []
    printed = capsys.readouterr().out
    assert "occupation_measure" in printed
    assert "lp_update" not in printed


@pytest.mark.parametrize(
    ("line", "correction"),
    [
        ("replica=10", "replicas=10"),
        ("N=100", "n=100"),
        ("-m N=10,20", "n=10,20"),
        ("grid.budget=[0.2]", "+grid.budget=[0.2]"),
        ("model.path=m.yaml", "model=file model.path="),
        ("+model.path=m.yaml", "model=file model.path="),
        ("model=m.yaml", "model=file model.path=m.yaml"),
        ("model.budget=0.3", "model=NAME model.budget=0.3"),
        ("model=random budget=0.3", "model.budget=0.3"),
        ("model=random model.sed=1 num_cpus=1", "ray.num_cpus=1"),
        ("model=two_state model.colour=1", "model has budget"),
        ("policy=ftva policy.lp_update.rounding=floor", "policy=lp_update policy.lp_update."),
        ("experiments=rates", "experiment=rates"),
        ("--replicas 3", "replicas=VALUE"),
        ("diagnos model=random", "wcmdp diagnose"),
    ],
)
def test_a_mistake_gets_its_correction(line, correction):
    with pytest.raises(UsageError, match=re.escape(correction)):
        compose_jobs(line.split())


def test_a_setting_without_a_policys_name_goes_to_each_that_has_it():
    line = "-m model=bridges policy=[lp_update,lp_update_knapsack,rest] policy.margin=0,1.5"
    for job, margin in zip(compose_jobs(line.split()), (0, 1.5), strict=True):
        margins = [settings.get("margin") for settings in job.config.policy.values()]
        assert margins == [margin, margin, None]
    with pytest.raises(UsageError, match=r"no option 'policy\.margin'"):
        compose_jobs(["model=bridges", "policy=rest", "policy.margin=1"])


def test_an_added_key_that_nothing_reads_gets_a_warning(recwarn):
    (job,) = compose_jobs(["+share=0.2", "model=random", "model.budget=${share}", "+replica=9"])
    assert job.config.model["budget"] == 0.2
    assert [str(warning.message) for warning in recwarn if warning.category is UserWarning] == [
        "+replica=9 has no effect; did you mean replicas=9?"
    ]
