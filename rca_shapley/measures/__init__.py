"""The measure language: SQL aggregate expressions and Python callables."""
