"""Every simulator: drawn scenes, and their degradations. Training, `bench` and tests share them.

Each module is one subject. Its functions take a numpy `Generator` for all that
is random, so a seed fixes the result.
"""
