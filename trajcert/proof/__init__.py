"""All that must be right for a certificate to be true, and nothing else. docs/method.md has the argument.

Read `claim`, `returns`, `closed_set` and `refutation` in that order. Everything is in unit coordinates.
"""
