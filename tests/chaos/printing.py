"""Printing the verdict of a chaos run, for one service or for a cluster."""

import shutil


def conclude(name, verdict, folder, duration_s=None):
    """Print a run's verdict, and return whether it passed. Only a failed run keeps its folder."""
    for fact, number in verdict.facts.items():
        print(f"  {fact:<30}{number:>12,}")
    print(f"  {'worst relative error':<30}{verdict.worst_error:>12.1e}")
    for fault in verdict.faults:
        print(f"  FAULT {fault}")
    duration = "" if duration_s is None else f" in {duration_s:.0f} s"
    print(f"{name}: {'FAILED' if verdict.faults else 'passed'}{duration}")
    if not verdict.faults:
        shutil.rmtree(folder)
    return not verdict.faults
