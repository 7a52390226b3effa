"""Reads and writes images, masks, kernels, measurements, dictionaries and reports. All input is checked here."""
