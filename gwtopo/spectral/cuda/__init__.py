"""The CuPy back end of the spectral stage, and its CUDA kernels."""
