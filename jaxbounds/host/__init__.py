"""The engine for `analyze`: NumPy in and out, and the same few programs whatever the data.

XLA compiles for a shape. So these modules pad a problem to a standard shape, and loop over blocks
on the host. Rows, subgroups, resamples and scenarios are then lengths of a loop.
"""
