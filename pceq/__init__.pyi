# What type checkers and editors read in place of the lazy imports. A test keeps it equal to `_HOMES`.
from pceq import costs as costs
from pceq import models as models
from pceq.analysis.analyze import Analysis as Analysis
from pceq.analysis.analyze import analyze as analyze
from pceq.analysis.methods.adaptive import Adaptive as Adaptive
from pceq.analysis.methods.grids import SparseGrid as SparseGrid
from pceq.analysis.methods.grids import TensorGrid as TensorGrid
from pceq.analysis.methods.linear import RSS as RSS
from pceq.analysis.methods.monte_carlo import MonteCarlo as MonteCarlo
from pceq.analysis.methods.regression import Regression as Regression
from pceq.analysis.methods.worst_case import WorstCase as WorstCase
from pceq.analysis.propagate import propagate as propagate
from pceq.analysis.validate import Validation as Validation
from pceq.analysis.validate import validate as validate
from pceq.chaos.expansion import Expansion as Expansion
from pceq.errors import InputError as InputError
from pceq.errors import ModelError as ModelError
from pceq.files.study_file import load as load
from pceq.output import write_report as write_report
from pceq.quality.capability import capability as capability
from pceq.study.costs import Process as Process
from pceq.study.curve import Curve as Curve
from pceq.study.parameter import Parameter as Parameter
from pceq.study.requirements import KPC as KPC
from pceq.study.requirements import Constraint as Constraint
from pceq.study.requirements import Goal as Goal
from pceq.study.requirements import Objective as Objective
from pceq.study.study import Study as Study
from pceq.synthesis.allocate import allocate as allocate
from pceq.synthesis.allocate import compare_allocators as compare_allocators
from pceq.synthesis.compare import compare as compare
from pceq.synthesis.design import Design as Design
from pceq.synthesis.explore import explore as explore
from pceq.synthesis.front import Front as Front
from pceq.synthesis.front import optimize as optimize

__version__: str
