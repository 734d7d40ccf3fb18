"""The public names. `__init__.py` loads each on first use; type checkers read this file."""

from . import families as families
from . import statistics as statistics
from .controller import Controller as Controller
from .decisions.block import Block as Block
from .decisions.policy import Choice as Choice
from .decisions.policy import Policy as Policy
from .decisions.policy import check_policy as check_policy
from .diagnosis import Diagnosis as Diagnosis
from .diagnosis import diagnose as diagnose
from .errors import InfeasibleActionError as InfeasibleActionError
from .errors import ModelError as ModelError
from .errors import NotApplicableError as NotApplicableError
from .errors import SolverError as SolverError
from .errors import TooLargeError as TooLargeError
from .exact import exact_value as exact_value
from .files import load_model as load_model
from .files import save_model as save_model
from .lp.mps import export_mps as export_mps
from .lp.problem import Problem as Problem
from .lp.relaxation import Relaxation as Relaxation
from .lp.relaxation import relax as relax
from .lp.stationary import relax_stationary as relax_stationary
from .model import Model as Model
from .model.budgets import perfect_rounding as perfect_rounding
from .model.combine import combine as combine
from .policies.baselines.blind import AtRandom as AtRandom
from .policies.baselines.blind import Rest as Rest
from .policies.baselines.myopic import Myopic as Myopic
from .policies.ftva import FTVA as FTVA
from .policies.id_policy import IDPolicy as IDPolicy
from .policies.lookahead import Lookahead as Lookahead
from .policies.lp_index import LPIndex as LPIndex
from .policies.lp_priority import LPPriority as LPPriority
from .policies.lp_update import LPUpdate as LPUpdate
from .policies.milp_update import MILPUpdate as MILPUpdate
from .policies.occupation_measure import OccupationMeasure as OccupationMeasure
from .policies.rolling import RollingLPUpdate as RollingLPUpdate
from .policies.whittle import Whittle as Whittle
from .policies.whittle import whittle_indices as whittle_indices
from .simulation import Replicas as Replicas
from .simulation import compare as compare
from .simulation import run_replicas as run_replicas
from .simulation import simulate as simulate
from .statistics.rates import fit_rate as fit_rate

__version__: str
