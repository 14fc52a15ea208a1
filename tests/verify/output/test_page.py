import re
from html.parser import HTMLParser

from matplotlib.figure import Figure

from verify.output.page import page_files
from verify.output.parts import Bullets, Contents, Figures, Heading, NamedTable, Notice
from verify.output.tables import Command, Table

TEXT = '<script>"a" & b</script> V-B at 5 % [1, 2] s'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_text_stays_text_in_every_part():
    table = Table(TEXT, [TEXT, "verdict"], "ll", [[TEXT, f"{TEXT}. {TEXT}"]])
    parts = [
        Heading(TEXT),
        Notice(TEXT),
        Bullets([f"{TEXT}. {TEXT}"]),
        Command(TEXT),
        Figures({}, TEXT),
        table,
        NamedTable("folded", table, detail=True),
        TEXT,
    ]
    written = page_files("page", TEXT, parts)
    page = Page(written["page.html"])
    assert "script" not in page.tags
    assert page.text.count(TEXT) == 18
    assert written["page.md"].count("<script>") == 1  # the command, in a block of code
    assert "<script>" not in written["tables/all.tex"]


def test_files_numbers_and_links():
    table = Table("Gaps", ["gap"], "r", [["1"]])
    parts = [
        Heading("Before"),
        Contents(),
        Heading("Worst draws"),
        table,
        Figures({"gaps": Figure(figsize=(1, 1))}, "Gaps."),
        NamedTable("gaps", table),
    ]
    written = page_files("page", "Title", parts, figure_prefix="figures/")
    assert written.keys() == {
        *("page.html", "page.md", "figures/gaps.png", "figures/gaps.pdf"),
        *("tables/gaps.tex", "tables/all.tex"),
    }
    html, markdown = written["page.html"], written["page.md"]
    for text in (html, markdown):
        assert re.findall(r"(?:Table|Plot) \d", text) == ["Table 1", "Plot 1", "Table 2"]
    assert re.findall(r'href="#(.*?)"', html) == ["worst-draws"]
    assert 'id="worst-draws"' in html
    assert "(figures/gaps.png)" in markdown
    assert page_files("page", "Title", [table]).keys() == {"page.html", "page.md"}
