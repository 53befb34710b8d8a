__version__ = "0.3.0"

# For each step, and for the head record, the last version that changed its results or its files.
# What an earlier version made is redone. A step that is not listed changes with every version.
CHANGED_IN = dict.fromkeys(
    [
        "head",
        "lesion",
        "anat",
        "bbb",
        "preproc",
        "fit",
        "regions",
        "routes",
        "bundles",
        "t1map",
        "t1post",
        "manganese",
        "dce",
        "clusters",
        "training",
        "classes",
        "course",
        "kinetics",
        "network",
    ],
    "0.3.0",
)


def gives_todays_results(step: str, version: str) -> bool:
    """A later version may have changed anything."""
    since, made, now = (
        [int(part) for part in text.split(".")[:3] if part.isdigit()]
        for text in (CHANGED_IN.get(step, __version__), version, __version__)
    )
    return since <= made <= now
