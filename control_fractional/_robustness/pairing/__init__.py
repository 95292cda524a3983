"""Read two finished models, `low` and `high`, as one template with a parameter for each number that differs.

Numbers pair up by their place in the two recipes. Where the place is in doubt, a range holds every
reading, or the models are refused.
"""
