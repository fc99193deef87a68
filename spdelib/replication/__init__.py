"""What only our notebooks use: the paper's numbers, and how each notebook presents and judges.

Start at `paper`. A notebook's own module bears its name.
"""
