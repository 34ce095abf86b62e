"""The same as ``cocomp train``."""

import sys

from cocomp_bench.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
