"""Installs XLA's GPU compiler and NVIDIA's assembler for `gpu_rates.py`, on Linux.

They go in a folder of their own inside this environment. Without CUDA's libraries beside it, the
plugin would complain at every start of JAX.
"""

import subprocess
import sys
from importlib.metadata import version

from common import GPU_COMPILER

if __name__ == "__main__":
    packages = f"jax-cuda12-pjrt=={version('jaxlib')}", "nvidia-cuda-nvcc-cu12"
    options = "--quiet", "--no-deps", "--upgrade", "--target", GPU_COMPILER
    sys.exit(subprocess.call([sys.executable, "-m", "pip", "install", *options, *packages]))
