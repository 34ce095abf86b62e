"""Compiled sampling, dynamics and observations, shared by every kind of environment."""

from oracle._kernels import kernel as _below
from oracle._kernels.jit import Compiler

kernel = Compiler(__file__, below=_below)
