"""Experiments of many runs: parameter sweeps, studies, baselines and reproductions of papers.

A study is a table with a row for each problem and a column for each algorithm. One entry of that
table is called a cell, and holds one run for each seed.
"""
