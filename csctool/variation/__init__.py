"""Total variation, the baseline of Xu and Yin's tables."""
