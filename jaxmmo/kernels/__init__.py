"""The tuned array code: random numbers, distances, sorting, dominance, truncation and clustering.

Most kernels compute something that takes a line or two of NumPy. To see what one computes, read
its plain version in `tests/helpers/plain.py`, or its test in `tests/kernels/`. They are longer
here because of what XLA does well and badly, and a few ideas explain most of the difference.

**Counting and minima replace sorting.** On a CPU, XLA's sort, `top_k`, `argmin` and scatter cost
3 to 50 ns an element, while a sum or a minimum over the last axis costs about 0.1 ns. So a rank is
found by counting the smaller elements, and reductions run over the last axis. This is why some
kernels take their arrays transposed, with one solution in each column. Only long arrays are
sorted. Floats are often compared as integers that have the same order. See `order.py`.

**`materialize(x)` returns `x` unchanged, but makes XLA compute it once and store it.** XLA
otherwise fuses cheap work into each operation that uses the result. If that operation is a pass
over n x n pairs, work on n values is repeated n times. You can skip these calls when you read a
kernel. See `compiler.py`.

**`native_call(fn, *args)` is `fn(*args)`, compiled to one native function.** XLA's CPU runtime
otherwise dispatches each operation of a loop body separately, which takes longer than a small
operation itself. This is what makes it affordable to remove or choose solutions one at a time.
Both this and `materialize` take effect only on a CPU. See `compiler.py`.

**A `Matrix` is a function that computes a block of rows on demand.** Its argument, of type `Rows`,
is itself a function, which selects that block from any array with one entry for each row.
`by_rows` runs a reduction over all the blocks, so a large matrix of pairs is never stored. See
`pairwise.py`, which has an example.

**`by_platform(cpu, accelerator)` chooses between two implementations of one result.** A CPU core
is good at many small sequential steps. An accelerator needs few steps, each with much parallel
work. See `platform.py`.

**Scalar loops handle one element in each iteration, as C code would.** For a single run on a CPU
core, they allow a radix sort and non-dominated sorting without comparing all pairs. They would be
slow under `vmap`, so `scalar_or_vectorized` substitutes an array version there. See
`scalar_loops.py`.

Shapes are fixed, so a set of changing size is an array together with a boolean mask of the rows
that are in use. All objectives are minimised. A variable named `squares` holds squared distances.
"""
