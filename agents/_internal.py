"""Private names that ``cocomp_bench`` imports. They are not part of the public interface."""

from agents._agent import for_any_scenario, weights_digest
from agents._files.checkpoint import read_checkpoint
from agents._learning.train import resume_as_asked
from agents._learning.trainers import check_training
from agents._learning.warm_start import starting_algorithm
from agents._registry import PRETRAINED, why_unsupported
from agents._resolve import is_built_in, resolve_policy, trained_on, training_fields
from agents._rollout import ResolvedPolicy, Sample, rollout
from agents._settings import settings_from
