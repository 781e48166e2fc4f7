"""The arithmetic behind every published ratio, on given measurements."""

from functools import partial

from benchmarks import __main__ as page
from benchmarks.measuring import alternate, cost_ratio, speed_ratio


def test_sides_take_turns_at_going_first():
    order = []

    def side(name):
        order.append(name)
        return len(order)

    ours, peer = alternate(partial(side, "ours"), partial(side, "peer"), rounds=3)
    assert order == ["ours", "peer", "peer", "ours", "ours", "peer"]
    assert (ours, peer) == ([1, 4, 5], [2, 3, 6])


def test_a_ratio_is_the_median_of_its_rounds_with_their_range():
    # The ratio of the medians would be 4, and that of the best times 3.
    ours, peer = [1.0, 2.0, 4.0], [10.0, 3.0, 8.0]
    speed = speed_ratio("Work", ours, peer, "times as fast", at_least=3)
    assert page.row(speed) == "| Work | 2 times as fast | 1.5 to 10 | 2 s against 8 s |"
    cost = cost_ratio("Work", peer, ours, "times as long", at_most=3)
    assert page.row(cost) == "| Work | 2 times as long | 1.5 to 10 | 8 s against 2 s |"
    assert (page.verdict(speed), page.verdict(cost)) == ("MISSED: ≥ 3", "met: ≤ 3")


def test_a_section_is_written_on_the_page_that_has_its_markers(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "DOCS", tmp_path)
    (tmp_path / "performance.md").write_text("Speed\n", "utf-8")
    (tmp_path / "scale.md").write_text("Above\n<!-- a -->\nold\n<!-- /a -->\nBelow\n", "utf-8")
    page.write_section("a", "new")
    page.write_section("b", "first")
    assert (tmp_path / "scale.md").read_text(
        "utf-8"
    ) == "Above\n<!-- a -->\nnew\n<!-- /a -->\nBelow\n"
    assert (tmp_path / "performance.md").read_text(
        "utf-8"
    ) == "Speed\n\n<!-- b -->\nfirst\n<!-- /b -->\n"
