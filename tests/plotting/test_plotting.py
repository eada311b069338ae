"""Pictures, judged by their pixels."""

import io

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import SHAPES, disk, s, z

import srgkit as sk

LOWPASS = sk.examples.lowpass()


def color_at(plot, point):
    """Return which of red, green, blue or white shows at a point of the plane."""
    plot.figure.canvas.draw()
    pixels = np.asarray(plot.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    x, y = plot.axes[0, 0].transData.transform([point.real, point.imag]).astype(int)
    patch = pixels[y - 1 : y + 2, x - 1 : x + 2].reshape(-1, 3)
    pixel = patch[np.ptp(patch, axis=1).argmax()]
    return "white" if np.ptp(pixel) < 20 else ("red", "green", "blue")[pixel.argmax()]


def legend_texts(plot):
    return [text.get_text() for text in plot.legend.get_texts()]


def test_holes_are_empty_and_nested_regions_all_show():
    ring = disk(0, 3).difference(disk(0, 1))
    plot = sk.srg_plot([ring & disk(0, 2), ring], color=["red", "blue"], label=["small", "large"])
    assert isinstance(plot, control.ControlPlot)
    ray = np.exp(0.7j)
    assert [color_at(plot, r * ray) for r in (0.5, 1.5, 2.5, 3.3)] == [
        "white",
        "red",
        "blue",
        "white",
    ]
    assert legend_texts(plot) == ["small", "large"]
    assert plot.axes[0, 0].get_aspect() == 1


def test_thin_regions_and_points_are_visible():
    plot = sk.srg_plot([2 / z, 1 + 1j, 1 / (z - 1)], color=["red", "green", "blue"])
    points = (2 * np.exp(0.7j), 1 - 1j, -0.5 + 1j, 0.5 + 0.5j)
    assert [color_at(plot, point) for point in points] == ["red", "green", "blue", "white"]


def test_unbounded_region_gets_a_window_on_its_hole_and_a_mark():
    plot = sk.srg(sk.examples.unstable_mimo(), "hard").plot(color="red")
    ax = plot.axes[0, 0]
    assert -2 < ax.get_xlim()[0] < 2 < 5.8 < ax.get_xlim()[1] < 10
    assert [color_at(plot, point) for point in (4 + 0.5j, 4 + 2.2j)] == ["white", "red"]
    assert [text.get_text() for text in ax.texts] == ["∞"]


@pytest.mark.parametrize("view", ["plane", "klein"])
@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_draws(name, view):
    plot = SHAPES[name][0].plot(view=view)
    plot.figure.canvas.draw()
    assert np.isfinite(plot.axes[0, 0].axis()).all()
    assert plot.lines[0] or name in ("empty", "infinity")
    assert "data:image/png" in SHAPES[name][0]._repr_html_()


def test_klein_view_of_a_half_plane_is_half_the_disc():
    plot = sk.SRG.half_plane(0).plot(view="klein", color="red")
    assert [color_at(plot, point) for point in (-0.5j, 0.5j)] == ["red", "white"]


def test_later_calls_add_to_the_axes():
    ax = plt.subplots()[1]
    disk(0, 1).plot(ax=ax, color="red", label="first")
    plot = disk(0, 3).plot(ax=ax, color="blue", label="second")
    assert legend_texts(plot) == ["first", "second"]
    assert color_at(plot, 0.4 + 0.4j) == "red"
    ax.clear()
    assert legend_texts(disk(0, 1).plot(ax=ax, label="third")) == ["third"]


@pytest.mark.parametrize("G", [LOWPASS, sk.examples.unstable_mimo(), 1 / s / (s + 1)])
def test_overlay_lies_in_the_region(G):
    region = sk.srg(G)
    points = region.plot(overlay=G).axes[0, 0].lines[-1].get_xydata() @ [1, 1j]
    assert len(points) > 100
    assert region.contains(points[np.isfinite(points)]).all()


def test_annuli_touch_the_region():
    region = sk.srg(LOWPASS)
    lines = region.plot(annuli=True).axes[0, 0].lines[-6::2]
    for line in lines:
        points = line.get_xydata() @ [1, 1j]
        assert region.distance(points[np.isfinite(points)]).min() < 0.01


def test_users_text_stays_text():
    name = r"_<script>alert(1)</script> $\frac{ $5"
    region = sk.srg(sk.DTSystem(LOWPASS, name=name))
    plot = sk.srg_plot([region, region], label=[None, name], title=name)
    plot.figure.savefig(svg := io.StringIO(), format="svg")
    assert legend_texts(plot) == [f"soft SRG of {name}", name]
    assert "<script>" not in region._repr_html_()
    assert "&lt;script&gt;" in region._repr_html_()
    assert "<script>" not in svg.getvalue()
    assert sk.DTSystem(LOWPASS, name=name)._repr_html_() is None


def test_inline_picture_opens_no_figure():
    disk(0, 1)._repr_html_()
    assert plt.get_fignums() == []


def test_margin_plot_shows_the_gap():
    margin = sk.feedback_margin(1 / (s + 1) ** 3, sk.SRG.sector(0, 2))
    plot = margin.plot()
    assert plot.axes[0, 0].get_title().startswith("Certified")
    assert legend_texts(plot)[-1] == f"distance {margin.distance:.3g}"
    assert sk.feedback_margin(1 / (s - 1), 0.5).plot().axes[0, 0].get_title() == "Not certified"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": ["a", "b"]}, "2 entries for 1"),
        ({"view": "polar"}, "'plane' or 'klein'"),
        ({"window": (1, 2)}, "xmin"),
        ({"annuli": True}, "no annuli"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        disk(0, 1).plot(**options)
    assert plt.get_fignums() == []
