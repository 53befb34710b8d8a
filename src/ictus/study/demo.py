"""`ictus demo`."""

from os import PathLike

from ictus.commands.shared.job import STAMP
from ictus.commands.shared.result import OutputFolder, Result
from ictus.core.errors import InputError
from ictus.core.runtime import using_threads
from ictus.io.outputs import replacing
from ictus.io.writing import plain, write_json
from ictus.report.demo import SIMULATED, SIMULATED_ANIMALS
from ictus.study.rodent_demo import demonstrate_rats
from ictus.study.run import simulation_notice
from ictus.study.stroke_demo import demonstrate_stroke


def run_demo(
    *, output: str | PathLike[str] | None = None, rodent: bool = False, threads: int | None = None
) -> Result:
    """Simulate a stroke patient's two visits, analyse them with `run_study`, and score the result.

    With `rodent`, it is two groups of rats at three visits, with a known effect.
    """
    results = OutputFolder(output)
    folder, notice = results.path, SIMULATED_ANIMALS if rodent else SIMULATED
    bids = folder / "bids"
    if bids.exists() and any(bids.iterdir()) and simulation_notice(bids) != notice:
        raise InputError(bids, "holds other data", "Choose another output folder")
    with using_threads(threads):
        study, scores, lines, page = (demonstrate_rats if rodent else demonstrate_stroke)(folder)
    with replacing(folder / "report.html") as path:
        path.write_text(page, encoding="utf-8")
    summary = plain(
        {
            "simulated": True,
            "headline": "\n".join([notice, *lines]),
            "scores": scores,
            "failed": study["failed"],
            "warnings": study["warnings"],
            "command": "demo",
            "parameters": {"rodent": rodent},
            **STAMP,
        }
    )
    with replacing(folder / "summary.json") as path:
        write_json(path, summary)
    return Result(summary, results)
