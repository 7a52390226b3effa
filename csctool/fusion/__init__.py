"""Focus stacks: alignment, focus measures and blending."""
