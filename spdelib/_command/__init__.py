"""The `spdelib` command, which runs notebooks and writes their results as an HTML report.

Start at `cli`, then read `catalogue` and `runner`.

- `cli` parses the command line and turns errors into exit statuses.
- `catalogue` finds the notebooks, reads their parameters and decides what to run.
- `runner` is `spdelib reproduce`: it runs the notebooks into an output folder.
- `stored` is `spdelib copy` and `spdelib refresh`.
- `execution` executes one notebook on a Jupyter kernel.
- `records` reads and writes the JSON record of a run.
- `origin` finds the git commit of spdelib, for that record.
- `report` writes the page of each notebook, and links the pages to each other.
- `front_page` builds index.html, which summarises and lists all claims.
- `pages` has the HTML building blocks of both kinds of page.
"""
