"""Tune a PI^λD^μ: a quick model of the loop, a search on it, and an exact check of the winner."""
