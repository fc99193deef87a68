"""What any notebook can use: checked parameters, tables and figures.

Start at `notebook`.
"""
