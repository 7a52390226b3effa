"""Kinds of damage. Each knows its forward map, its adjoint and its own least-squares step."""
