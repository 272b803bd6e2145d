"""A stand-in for dask-cuda's local cluster: the same workers, bound to no device."""

from distributed import LocalCluster

LocalCUDACluster = LocalCluster
