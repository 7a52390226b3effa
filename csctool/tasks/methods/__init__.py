"""A module for each family of priors, with its rules for strength and rounds.

Each has `restore(problem, options, progress)`, which returns the image, (channels, *operator.shape), and the settings
that it used. Here `options.lam` is on 0-255, `options.method` is never "auto", and the noise is `problem.noise`.
"""
