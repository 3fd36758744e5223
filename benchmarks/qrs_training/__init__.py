"""Trains the networks of the `qrs` node: python -m benchmarks.qrs_training"""
