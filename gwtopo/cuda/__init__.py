"""All code that runs on a GPU: the kernels in ``source``, and what launches and checks them.

`backend` does the spectral stage alone, and `pipeline` the whole event. Each kernel is the
counterpart of some CPU code, which is the reference, explains the method, and owns the constants.
"""
