"""Compiled solvers. Kernels import only from ``_kernels`` folders, which key their cache."""

from oracle._kernels.jit import Compiler

kernel = Compiler(__file__)
