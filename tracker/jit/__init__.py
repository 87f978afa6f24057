"""How kernels are written, compiled by numba, kept on disk and called.

A kernel is a function with `@kernel`, whose annotations are its one signature:

    layouts      the arrays and records that it may take
    lanes        sixteen bins as one number, which is how kernels use vector instructions
    intrinsics   what it may call, beside other kernels, `range`, `min`, `max` and `math`

It allocates nothing that outlives it, raises nothing, and loops only over a `range`, with no
negative index. numba then needs neither its runtime nor its NumPy library, which are most of the
time that it takes to compile and of the memory that it takes to run. Each module of kernels becomes
one plain object file:

    datatypes, operations        our types, and the means to define an operation on them
    scalars, vectors, memory     those operations, in LLVM's instructions
    frontend, compiler           numba's part and LLVM's; only a process that compiles imports these
    machine, workers             for which processor; on all of its cores
    cache, loader                on disk; in this process
"""
