from html.parser import HTMLParser

import tieline
from tests.building import two_bus

NAME = "<script>$a$ & b</script>"


class Page(HTMLParser):
    def __init__(self, thing):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(thing._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_cases_results_and_comparisons_show_their_figures_and_keep_names_as_text(tmp_path):
    case = tieline.build_case(tieline.case_tables(two_bus()), name=NAME)
    rules = {NAME: {"mechanism": "lmp"}, "other": {"mechanism": "redispatch"}}
    results = tieline.run({"case": case, "hours": 3, "rules": rules, "report": False}, tmp_path / "<b>")
    pages = [Page(thing) for thing in (case, results, tieline.compare(results))]
    for page in pages:
        assert page.tags == {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
        assert any(NAME in text for text in page.texts)
    of_case, of_results, of_comparison = ("|".join(page.texts) for page in pages)
    assert "generators|2|2|2|230" in of_case
    assert "other|redispatch|3|0|3" in of_results
    assert "other|1,800" in of_comparison
