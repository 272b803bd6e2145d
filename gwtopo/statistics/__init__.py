"""What is measured in an event. Each module that ends in ``STATISTIC`` is one statistic.

`interface` says what such a module gives. The folders hold what statistics and searches share.
"""
