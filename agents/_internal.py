"""What the policies lend to ``cocomp_bench``. None of it is promised to users."""

from agents._agent import weights_digest
from agents._compatibility import why_unsupported
from agents._learning.train import check_training, resume_as_asked
from agents._registry import PRETRAINED
from agents._resolve import resolve_policy, trained_on
from agents._rollout import Sample, rollout
from agents._settings import settings_from

__all__ = [
    "PRETRAINED",
    "Sample",
    "check_training",
    "resolve_policy",
    "resume_as_asked",
    "rollout",
    "settings_from",
    "trained_on",
    "weights_digest",
    "why_unsupported",
]
