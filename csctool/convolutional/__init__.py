"""Convolutional sparse coding: pursuit and filter learning by LoBCoD, ADMM and the dual method.

Here a signal is (channels, height, width) and filters are (m, channels, rows, columns), both float32. The channels of
a filter share one map. A 1-D signal has height 1.
"""
