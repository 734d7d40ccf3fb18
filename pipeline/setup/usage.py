"""Where the configs are, and how to call the command. It does without Hydra, a slow starter."""

import re
import shlex
import textwrap
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel has the configs inside this package; a checkout has them beside it.
CONFIGS = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
# Each subcommand's module in pipeline/command, which has a function of the subcommand's name.
COMMANDS = {
    "decide": "decide",
    "diagnose": "models",
    "export": "models",
    "fit": "fit",
    "node": "node",
    "report": "report",
}
# The choices of report.figure. Each but `ranking` is a module of report/sections/experiments.
FIGURES = (
    "closed_form",
    "degeneracy",
    "horizon",
    "optimum",
    "quality",
    "ranking",
    "regret",
    "resolves",
    "rounding",
    "share",
)

_HELP_WIDTH = 96  # about that of the longest lines below
_HELP = """\
wcmdp: plan and evaluate policies for many arms that share a few budgets.

Simulate, and write tables and a report:
  wcmdp                                          the quick start
  wcmdp experiment=screening replicas=200        an experiment of the paper
  wcmdp model=file model.path=clinic.yaml 'policy=[lp_update,lookahead]' 'n=[20,100]'
  wcmdp -m model=random model.seed=0,1,2         a sweep

Other commands:
  wcmdp diagnose model=two_state                 what theory predicts, and what targets take
  wcmdp export model=screening out=lp.mps        the LP, for another solver
  wcmdp report FOLDER                            draw a report from the tables
  wcmdp node [ray.address=HEAD:PORT]             start a cluster's head, or a worker
  wcmdp fit template=t.yaml log=visits.csv out=fitted.yaml
      a model from a log; it also takes  columns.arm= .epoch= .state= .action= .type= .next_state=
      step=week  gaps=rest|same  repeats=last|first  recorded=after  'bins=[1.5,2.7]'
      leavers=STATE  'absorbing=[STATE]'  prior=WEIGHT  dates=dmy|mdy  hidden_rows=skip
      hidden_types=auto  seed=
  wcmdp decide model=file model.path=fitted.yaml arms=roster.csv 'totals=[150]' out=orders.csv
      orders for a roster; it also takes  columns.arm= .state= .type= .eligible= .epoch= .since=
      log=FILE  today=  step=  epoch=  policy=  seed=  dates=  hidden_rows=
      columns.weight= .size=  'balances=[40]'  forecast=FILE  least_totals=false  chance=0.9

{groups}

Options of a simulation:
  n=[20,100]        population sizes           seed=0            the random seed
  replicas=400      replicas a cell            out=FOLDER|URI    the same one resumes
  precision=0.05    add replicas until each gap is known this well, up to max_replicas=
  truth=FILE        the model that moves the arms; truth=posterior draws it from a fit's counts
  +model@truth=FAMILY truth.seed=null          each replica meets its own model of a family
  optimum=true      add the exact optimum to small cells
  curves=true       keep each epoch's means    start=drawn       draw each arm's first state
  long_run=true     per epoch, against the stationary bound, after burn_in= epochs
  solver=NAME       structured, highs, pulp or pulp:NAME
  ray.num_cpus=2    workers                    ray.address=HOST:PORT   join a cluster
  ray.enabled=false run in this process        ray.address=slurm make one of a Slurm job
  report.draw=top   a sweep draws its own report alone; or all, or none
  +grid.budget=[0.2,0.4]                       run each model with each of these values
  +metrics.gini._target_=mine.gini             measure your own function of the actions
  +replicas_by_policy.milp_update=20           at most so many replicas of a slow policy

--cfg job prints the whole config, --config-dir DIR adds your own, and --hydra-help lists
Hydra's flags. --version prints the version."""


def choices_of(group: str) -> list[str]:
    """Return the names of the built-in configs in one of Hydra's groups, such as "policy"."""
    return sorted(path.stem for path in (CONFIGS / group).glob("*.yaml"))


def help_text() -> str:
    """Return what --help prints."""
    paragraphs = []
    for group in ("experiment", "model", "policy"):
        line = f"{group}= {', '.join(choices_of(group))}"
        paragraphs.append(textwrap.fill(line, _HELP_WIDTH, subsequent_indent="  "))
    return _HELP.format(groups="\n".join(paragraphs))


def command_line(arguments: list[str]) -> str:
    """Return the command with these arguments, quoted for a shell and without any secret."""
    return shlex.join(["wcmdp", *map(redacted, arguments)])


def redacted(text: str) -> str:
    """Return the text without the `user:secret@` of any URI in it."""
    return re.sub(r"://[^/?:]*(:[^?]*)?@", "://", text)
