"""Fused CPU kernels for the wavelet layers, compiled by Numba on first use and cached on disk.

Plain torch computes the same on other devices, under a compiler or an exporter, and but for the
median, which only picks a sample, in float64.
Only ``operators`` is imported from outside, and it loads Numba when a kernel is first needed.
"""
