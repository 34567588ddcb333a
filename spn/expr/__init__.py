"""The expression language: parser, tree, distributions and evaluation."""
