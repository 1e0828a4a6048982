"""The Universal File Format.

pyuff parses the records that it gets right. It loads whole files and trusts their headers, so finding the datasets
and reading their numbers is done here.
"""
