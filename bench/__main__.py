"""python -m bench run | report | diff | paper | sweep | memory"""

import argparse
import json
import os
import sys
from importlib import metadata
from itertools import chain
from pathlib import Path
from typing import Any

from lqo_sparse.study.results import environment

from . import calculix, memory, models, paper, reading, report, suites, sweep, timing

_NOISE = 1.25  # a slowdown below this, or within the spread of the repeats, is not reported


def run(options: argparse.Namespace) -> int:
    cases = {case.key: case for name in options.suites for case in suites.suite(name)}
    chosen = [case for key, case in cases.items() if options.only in key]
    files = [case for case in chosen if isinstance(case, reading.Case)]
    chosen = [case for case in chosen if not isinstance(case, reading.Case)]
    if options.models is None and any(models.is_public(case.model) for case in chosen):
        print("The public models are left out: --models names their folder.", file=sys.stderr)
        chosen = [case for case in chosen if not models.is_public(case.model)]
    results: dict[str, Any] = {"format": 1, **environment(), "cases": {}}
    for package in {"pymor", "distributed", "mpi4py"} & set(metadata.packages_distributions()):
        results["versions"][package] = metadata.version(package)
    if options.update:
        results["cases"] = json.loads(options.output.read_text())["cases"]
    options.output.parent.mkdir(parents=True, exist_ok=True)
    read = ((case.key, case.measure()) for case in files)
    for key, record in chain(timing.measure(chosen, options.models), read):
        results["cases"][key] = record
        options.output.write_text(json.dumps(results, indent=1) + "\n")
        print(f"{key:<56}{_summary(record)}", flush=True)
    print(f"Wrote {options.output}")
    return int(any(record["status"] == "crashed" for record in results["cases"].values()))


def _summary(record: dict[str, Any]) -> str:
    if record["status"] != "ok":
        return f"{record['status']}: {record['reason']}"
    error = "" if record["error"] is None else f"  error {record['error']:.5g}"
    size = f"{record['peak_bytes'] / 1e9:.2f} GB"
    return f"{record['seconds']:8.2f} s  {size}{error}  {record.get('solver', '')}"


def diff(options: argparse.Namespace) -> int:
    """Times are in LU or modal analyses where both runs have them, so that machines may differ."""
    old, new = (json.loads(path.read_text())["cases"] for path in (options.old, options.new))
    worse = []
    for key in (key for key in new if old.get(key, {}).get("status") == "ok"):
        before, after, stem = old[key], new[key], key.rpartition("|")[0]
        unit = f"{stem}| LU" if f"{stem}| LU" in new else f"{stem}| modal analysis"
        if after["status"] != "ok":
            worse.append(f"{key}: {after['status']}")
            continue
        both = all("seconds" in cases.get(unit, {}) for cases in (old, new))
        scale = old[unit]["seconds"] / new[unit]["seconds"] if both else 1
        ratio = scale * after["seconds"] / before["seconds"]
        if ratio > _NOISE and scale * min(after["times"]) > max(before["times"]):
            worse.append(f"{key}: {ratio:.2f} times slower")
        if before["error"] and (after["error"] or 1) > 1.01 * before["error"]:
            worse.append(f"{key}: the error rose from {before['error']:.4g} to {after['error']}")
    print("\n".join(worse) or f"None of the {len(old.keys() & new.keys())} shared cases got worse.")
    return int(bool(worse))


def main(arguments: list[str] | None = None) -> int:
    top = argparse.ArgumentParser(prog="python -m bench")
    commands = top.add_subparsers(dest="command", required=True)
    add = commands.add_parser("run", help="time suites or groups of cases").add_argument
    add("suites", nargs="+", choices=["smoke", "quick", "full", *suites.groups()])
    add("--models", type=Path, default=os.environ.get("LQO_MODELS"), help="the public models")
    add("--only", default="", metavar="TEXT", help="only the cases whose name holds this")
    add("--update", action="store_true", help="keep the file's other cases")
    add("-o", "--output", type=Path, default=Path("bench/out/results.json"))
    add = commands.add_parser("report", help="make the docs' tables and plots").add_argument
    add("results", type=Path)
    add("--docs", type=Path, default=Path("docs"))
    add = commands.add_parser("diff", help="name what got slower or less accurate").add_argument
    add("old", type=Path)
    add("new", type=Path)
    add = commands.add_parser("paper", help="repeat the paper's experiments").add_argument
    add("--docs", type=Path, default=Path("docs"))
    add = commands.add_parser("sweep", help="look for silently wrong answers").add_argument
    add("--first", type=int, default=0, help="the first seed")
    add("--count", type=int, default=sweep.MODELS, help="of seeds, which take the kinds in turn")
    add("--kind", choices=list(sweep.KINDS), help="only the seeds of this kind")
    add("--largest", type=int, default=sweep.LARGEST, help="roughly the most states")
    add("--processes", type=int, help="by default one for each core")
    add("--docs", type=Path, default=Path("docs"))
    add = commands.add_parser("memory", help="measure growth against memory=").add_argument
    add("--docs", type=Path, default=Path("docs"))
    add = commands.add_parser("calculix", help="compare frequencies with CalculiX's").add_argument
    add("--scratch", type=Path, default=calculix.SCRATCH, help="keeps CalculiX's files")
    options = top.parse_args(arguments)
    if options.command == "sweep":
        seeds = range(options.first, options.first + options.count)
        return sweep.run(seeds, options.largest, options.docs, options.kind, options.processes)
    if options.command == "calculix":
        return calculix.run(options.scratch)
    if options.command == "memory":
        return memory.run(options.docs)
    if options.command == "report":
        report.report(json.loads(options.results.read_text()), options.docs)
    if options.command == "paper":
        paper.experiments(options.docs)
    return {"run": run, "diff": diff}.get(options.command, lambda _: 0)(options)


if __name__ == "__main__":
    sys.exit(main())
