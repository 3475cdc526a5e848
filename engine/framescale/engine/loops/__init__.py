"""The vector loops: which exist (`variants`), their tables, their code (`emit`) and how they are run."""
