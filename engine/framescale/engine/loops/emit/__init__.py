"""Numba intrinsics that emit each loop as LLVM vector code. Imported only to compile.

Every loop is a step, `step(arguments, surfaces, first, end, low, high)`: it makes rows `first` to `end` of
its target, for which the vertical pass needs source rows `low` to `high`.

Preconditions common to all, which `program` and `workspace` establish:
- a row holds at least `RUN` pixels; a row's last vector overlaps the one before and never passes its end;
- work rows have `RUN` spare pixels after them, which may be read under a weight of zero;
- cache hints may point anywhere, since they read nothing;
- a step's source and target do not overlap.
"""
