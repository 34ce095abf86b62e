"""The paper's designs, compiled. They are a folder apart so that the optimum never waits for them."""

from oracle import _kernels
from oracle._kernels.jit import Compiler

kernel = Compiler(__file__, below=_kernels.kernel)
