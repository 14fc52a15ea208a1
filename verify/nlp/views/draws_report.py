"""Many draws on one page for a reviewer, with its Markdown, LaTeX tables, CSV and JSON."""

from collections.abc import Iterable, Iterator

from verify.nlp.draws.record import DrawsResult
from verify.nlp.views import draws as view
from verify.nlp.views.draws_conclusion import conclusion, extent
from verify.nlp.views.draws_figures import gaps_figure, opening_figure
from verify.nlp.views.repeating import how_to_repeat, on_a_page
from verify.output import files, tables
from verify.output.page import page_files
from verify.output.parts import Figures, Heading, Notice, Part


def report_files(result: DrawsResult) -> dict[str, str | bytes]:
    stem = result["command"]
    names = [file["name"] for file in result["provenance"]["files"]]
    title = {
        "methods": f"Audit of {names[0]}",
        "search": f"Optima of {names[0]}",
    }.get(result["kind"], f"Audit of stored results for {names[0]}")
    contents = page_files(stem, title, on_a_page(_parts(result, title), result["provenance"]))
    contents[f"{stem}.csv"] = tables.render_csv(view.csv_rows(result))
    contents[f"{stem}.json"] = files.to_json(result)
    return contents


def _parts(result: DrawsResult, title: str) -> Iterator[Part]:
    yield Heading(f"{title}, on {extent(result)}", level=1)
    yield Notice(conclusion(result), is_good_news=result["passed"])
    yield from map(Notice, result["notes"])
    if opening := opening_figure(result):
        name, figure, caption = opening
        yield Figures({name: figure}, caption)
    yield from view.means(result)
    yield Heading("Feasibility" if result["kind"] == "quick" else "Gaps and verdicts")
    if gaps := gaps_figure(result):
        yield Figures({"gaps": gaps[0]}, gaps[1])
    yield from view.gaps(result)
    yield from _section("Checks", view.checks(result))
    yield from _section("The worst draws", view.worst_draws(result))
    yield from _section("What was run", view.circumstances(result))
    yield from how_to_repeat(result["provenance"])


def _section(heading: str, blocks: Iterable[Part]) -> list[Part]:
    parts = list(blocks)
    return [Heading(heading), *parts] if parts else []
