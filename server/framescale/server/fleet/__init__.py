"""Durable jobs that many servers and workers share: records in PostgreSQL, bytes in a shared storage.

A job is done in *steps*. Its `start` scales it whole or, if it is long, cuts it into a step for each `piece`,
which a `join` follows. A result for URLs ends with `deliver`. Procrastinate queues *turns*, one for each
owner who has a step waiting, and the worker that is given a turn takes that owner's first step.

These rules keep every job through the death or the freezing of any process:

- Every change of a job is one transaction under one lock, and may be repeated if its answer is lost.
- A step belongs to one claim, known by a random token, since a restored database gives out its numbers again.
  The turns of a worker that falls silent are removed, and what it then brings is refused.
- An object is written once, under a new key, after its row. It counts once a transaction adopts it, and is
  otherwise swept up.
- No process adopts, removes or misses an object without proof that its storage is not an older copy.
"""
