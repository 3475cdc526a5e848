"""The vector loops: which exist (`variants`), their tables, their code (`emit`) and how they are run.

A driver pulls a band of output rows through the loops a strip at a time, so what lies between passes and
between flows is a small ring of rows, never a whole picture. Threads take bands from a shared counter.
"""
