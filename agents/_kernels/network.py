"""A network's layer. Unlike a matrix library's, a row's result never depends on its batch or on threads."""

from agents._kernels import kernel
from oracle._kernels.records import Records


@kernel
def dense(inputs: Records, weights: Records, bias: Records, outputs: Records) -> None:
    """``outputs = inputs @ weights + bias``."""
    count, width = weights.shape
    for row in range(len(inputs)):
        x, y = inputs[row], outputs[row]
        for j in range(width):
            y[j] = bias[j]
        # Four inputs at a time, so that the sums are loaded and stored less often.
        for i in range(0, count - 3, 4):
            a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
            for j in range(width):
                y[j] += (a * weights[i, j] + b * weights[i + 1, j]) + (
                    c * weights[i + 2, j] + d * weights[i + 3, j]
                )
        for i in range(count - count % 4, count):
            a = x[i]
            for j in range(width):
                y[j] += a * weights[i, j]
