import math
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from device_service.reports.audiogram import draw_audiogram, grid_for
from device_service.reports.charts import draw_figure
from device_service.reports.drawing import LEFT_BLUE, RIGHT_RED, text_box
from device_service.reports.typeset import figures_pdf
from protocols.figures import Figure, Heatmap, Marker, Series, Style, Table
from protocols.results import Threshold
from tests.reports.helpers import pages

numbers = st.floats(-1e12, 1e12)
gappy = st.lists(st.none() | numbers, max_size=8)
rows = st.sampled_from([None, "60 dB", "40 dB"])
series = st.builds(
    Series,
    label=st.just("a"),
    x=st.lists(numbers, max_size=8),
    y=gappy,
    y_upper=gappy,
    style=st.sampled_from(Style),
    row=rows,
)


def threshold(ear="right", frequency_hz=1000, level_db=40, bound="exact", **more):
    return Threshold(
        ear=ear, frequency_hz=frequency_hz, level_db=level_db, scale="nHL", bound=bound, **more
    )


def coloured(drawing, colour):
    return [shape for shape in drawing.shapes if colour in (shape.get("stroke"), shape.get("fill"))]


@given(st.lists(series, max_size=4), numbers, rows)
def test_any_series_is_drawn_inside_its_figure(all_series, at, row):
    marker = Marker(label="V", x=at, y=at, row=row)
    drawing, _ = draw_figure(Figure(id="f", title="", series=all_series, markers=[marker]), 86, 50)
    for shape in drawing.shapes:
        for x, y in shape.get("points") or [(shape["x"], shape["y"])]:
            assert -1 <= x <= drawing.width + 1
            assert -1 <= y <= drawing.height + 1


@given(
    st.lists(st.tuples(st.floats(0, 1), st.floats(-1, 1), st.integers(0, 3)), max_size=8),
    st.sampled_from([[None], ["a"], ["1000 Hz 40 dB", "a row with a very long name indeed"] * 2]),
)
def test_no_label_covers_another_and_every_marker_has_its_own(places, names):
    lines = [Series(label="", x=(0, 1), y=(-1, 1), row=row) for row in names]
    markers = [
        Marker(label=f"{80 + n} Hz", x=x, y=y, row=names[row % len(names)])
        for n, (x, y, row) in enumerate(places)
    ]
    figure = Figure(id="f", title="", x_label="Hz", y_label="nV", series=lines, markers=markers)
    texts = [each for each in draw_figure(figure, 86, 50)[0].shapes if each["kind"] == "text"]
    assert {each.label for each in markers} <= {each["text"] for each in texts}
    assert not any(a.overlaps(b) for a, b in combinations(map(text_box, texts), 2))


def test_a_missing_value_leaves_a_gap_in_the_line():
    line = Series(label="a", x=range(5), y=(1, 2, math.nan, 2, 1), ear="left")
    drawing, _ = draw_figure(Figure(id="f", title="", series=[line]), 86, 50)
    assert [len(shape["points"]) for shape in coloured(drawing, LEFT_BLUE)] == [2, 2]


def test_stacked_rows_share_one_scale_and_run_downwards():
    lines = [Series(label="", x=(0, 1), y=(0, y), row=str(y), ear="right") for y in (4, 1)]
    drawing, _ = draw_figure(Figure(id="f", title="", series=lines), 86, 50)
    (big_start, big_end), (small_start, small_end) = (
        [y for _, y in shape["points"]] for shape in coloured(drawing, RIGHT_RED)
    )
    assert big_start - big_end == pytest.approx(4 * (small_start - small_end), abs=0.05)
    assert big_end < big_start < small_start


def test_one_ears_noise_is_not_magnified_beside_the_others_response():
    big, small = (
        Figure(id="f", title="", series=[Series(label="", x=(0, 1), y=(0, y), ear="left")])
        for y in (10, 1)
    )
    (_, start), (_, end) = coloured(draw_figure(small, 86, 50, [big])[0], LEFT_BLUE)[0]["points"]
    assert 0 < start - end < 5


@pytest.mark.parametrize("frequency_hz", [None, 125, 12_000])
def test_an_octave_is_as_long_as_20_db(frequency_hz):
    grid = grid_for([threshold(frequency_hz=frequency_hz)], 86)
    (x0, y0), (x1, y1) = grid.at(1000, 20), grid.at(2000, 40)
    assert x1 - x0 == pytest.approx(y1 - y0)
    assert x1 > x0


def test_right_is_a_red_circle_and_left_a_blue_cross_at_their_levels():
    both = [threshold("right", level_db=20, estimated_db_hl=5), threshold("left", level_db=60)]
    grid, drawing = grid_for(both, 86), draw_audiogram(both, False, 86)
    circle, stroke = coloured(drawing, RIGHT_RED)[0], coloured(drawing, LEFT_BLUE)[0]
    assert (circle["kind"], (circle["x"], circle["y"])) == ("circle", grid.at(1000, 20))
    middle = [sum(values) / 2 for values in zip(*stroke["points"], strict=True)]
    assert middle == pytest.approx(grid.at(1000, 60), abs=0.01)
    assert coloured(draw_audiogram(both, True, 86), RIGHT_RED)[0]["y"] == grid.level(5)


@pytest.mark.parametrize(
    ("ear", "colour", "side"), [("right", RIGHT_RED, -1), ("left", LEFT_BLUE, 1)]
)
def test_no_response_points_down_and_outward(ear, colour, side):
    silent = [threshold(ear, bound="above")]
    x, y = grid_for(silent, 86).at(1000, 40)
    head = next(s for s in draw_audiogram(silent, False, 86).shapes if s.get("fill") == colour)
    assert side * (head["points"][0][0] - x) > 2
    assert head["points"][0][1] - y > 2


def test_every_kind_of_figure_and_a_long_table_print_marked_on_each_page():
    styled = [Series(label=s, x=(0, 1), y=(1, 2), y_upper=(2, 3), style=s) for s in Style]
    heat = Heatmap(rows=("S1",), columns=("20", "40"), values=((None, 7.5),), low=0, high=9)
    figures = [
        Figure(id="a", title="Styles", series=styled, x_categories=("first", "second")),
        Figure(id="b", title="Heat", heatmap=heat),
        Figure(id="c", title="Empty"),
        Figure(
            id="d", title="Cold", heatmap=Heatmap(rows=(), columns=(), values=(), low=0, high=0)
        ),
    ]
    table = Table(id="t", title="Long", columns=("n", "p"), rows=[(n, None) for n in range(80)])
    printed = pages(figures_pdf("Study", figures, [table], simulated=True))
    assert len(printed) > 1
    assert all("SIMULATED" in page for page in printed)
    assert all(word in printed[0] for word in ("Styles", "second", "7.5", "band", "Empty"))
