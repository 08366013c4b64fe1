"""The machine's resources: threads, memory, interrupts, child processes and the JIT compiler."""
