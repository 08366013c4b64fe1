"""Tables in the docs, which stand between `<!-- bench: NAME -->` and `<!-- end -->`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def fill(docs: Path, blocks: dict[str, str]) -> None:
    """Put each block in its place, in the docs and in the README beside them."""
    for page in [*docs.glob("*.md"), *docs.parent.glob("README.md")]:
        old = text = page.read_text("utf-8")
        for name, block in blocks.items():
            before, start, rest = text.partition(f"<!-- bench: {name} -->\n")
            if start:
                text = f"{before}{start}{block}\n{rest[rest.index('<!-- end -->') :]}"
        if text != old:
            page.write_text(text, "utf-8")
            print(f"Updated {page}")


def figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def save(figure: Any, docs: Path, name: str) -> None:
    (docs / "figures").mkdir(parents=True, exist_ok=True)
    figure.savefig(docs / "figures" / f"{name}.png", dpi=100)


def machine(environment: dict[str, Any]) -> str:
    hardware = environment["hardware"]
    versions = ", ".join(f"{name} {v}" for name, v in environment["versions"].items())
    return (
        f"Measured on {hardware['cores']} cores of an {hardware['processor'].strip()} with "
        f"{hardware['memory_bytes'] / 2**30:.0f} GiB ({hardware['system']}), with {versions}."
    )
