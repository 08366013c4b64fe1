"""Threads, memory, interrupts, child processes and just-in-time compilation."""
