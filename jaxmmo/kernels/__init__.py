"""The tuned array code: random numbers, distances, order, dominance, truncation, clusters.

XLA's CPU sort, `top_k`, `argmin` and scatter cost 3 to 50 ns an element, while a sum or a minimum
over the last axis costs about 0.1 ns. So these kernels count and take minima, always over the last
axis. Large inputs go through `pairs` a block of rows at a time, and there a sort does pay. Each
kernel has a plain NumPy twin in `tests/helpers/plain.py`.
"""
