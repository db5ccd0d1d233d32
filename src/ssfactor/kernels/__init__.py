"""Loops over rows, which `dispatch` interprets for small jobs and compiles with Numba for large ones.

They take arrays alone, and check no index. Each kind of array is compiled for anew, so callers pass what
`_utils.arrays.plain` gives. They use NumPy's log, exp and sqrt, which unlike Python's never raise.
"""
