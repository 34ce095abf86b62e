"""Compiled parts of the policies."""

from cocomp_env._kernels import kernel as _below
from oracle._kernels.jit import Compiler

kernel = Compiler(__file__, below=_below)
