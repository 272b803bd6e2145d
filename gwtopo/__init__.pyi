# The public names. Each is imported on first use.

from .api.comparisons import evaluate as evaluate
from .api.corpora import PackedCorpus as PackedCorpus
from .api.corpora import open_run as open_run
from .api.corpora import pack as pack
from .api.corpora import run as run
from .api.cutting import CutCorpus as CutCorpus
from .api.cutting import cut as cut
from .api.evaluation import Evaluation as Evaluation
from .api.gwpy_objects import to_gwpy as to_gwpy
from .api.jobs import Submission as Submission
from .api.jobs import doctor as doctor
from .api.jobs import submit as submit
from .api.models import Model as Model
from .api.models import load_model as load_model
from .api.models import train as train
from .api.recordings import denoise_file as denoise_file
from .api.recordings import detect_file as detect_file
from .api.recordings import inspect as inspect
from .api.recordings import read_recording as read_recording
from .api.runs import Run as Run
from .api.searches import open_search as open_search
from .api.searches import search as search
from .api.simulation import SimulatedCorpus as SimulatedCorpus
from .api.simulation import simulate as simulate
from .api.sky_maps import SkyMap as SkyMap
from .api.status import RunStatus as RunStatus
from .api.status import status as status
from .api.sweeps import Sweep as Sweep
from .api.sweeps import open_sweep as open_sweep
from .api.sweeps import sweep as sweep
from .api.triggers import Search as Search
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
from .errors import NoiseWarning as NoiseWarning
from .errors import RunError as RunError
from .learn.transformer import TopologicalFeatures as TopologicalFeatures
from .series.denoising import Denoised as Denoised
from .series.denoising import denoise as denoise
from .series.detection import Detection as Detection
from .series.detection import detect as detect
from .spectral.series import find_zeros as find_zeros
from .topology.persistence import PersistenceTree as PersistenceTree
from .topology.persistence import persistence_tree as persistence_tree

__version__: str
