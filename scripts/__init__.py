"""Tools for maintaining the project. The Makefile runs them."""
