"""What `ictus import` says."""

from collections.abc import Sequence

from ictus.report.model import Rows


def import_headline(titles: Sequence[str], rows: Rows, *, is_new: bool) -> str:
    lines = [
        f"{title}: {row['kind']} -> {', '.join(row['files'][:2])}{', ...' * (len(row['files']) > 2)}"
        if row["files"]
        else f"{title}: left out"
        for title, row in zip(titles, rows, strict=True)
    ]
    verdict = "are imported." if is_new else "were there already; nothing was written."
    count = sum(bool(row["files"]) for row in rows)
    return "\n".join([*lines, f"{count} of {len(rows)} series {verdict}"])
