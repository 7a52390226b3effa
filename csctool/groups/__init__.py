"""The default prior: similar patches form a group, and each group is sparse in a small dictionary of its own."""
