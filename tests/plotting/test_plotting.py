"""Pictures, judged by their pixels."""

import io
import pickle
import sys
from itertools import combinations

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import SHAPES, disk, s, z
from matplotlib.colors import to_rgba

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
        ({"alpha": 2}, "from 0 to 1"),
        ({"color": "reddish"}, "colour"),
        ({"linestyle": "wavy"}, "line style"),
        ({"kind": "firm"}, "soft"),
        ({"overlay": np.ones((1, 2))}, "square"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        disk(0, 1).plot(**options)
    assert plt.get_fignums() == []


def pixel_at(plot, point):
    plot.figure.canvas.draw()
    x, y = plot.axes[0, 0].transData.transform([point.real, point.imag]).astype(int)
    return tuple(np.asarray(plot.figure.canvas.buffer_rgba())[::-1][y, x, :3].tolist())


def test_an_overlap_has_a_colour_of_its_own():
    plot = sk.srg_plot([disk(0, 1), disk(1, 1)])
    assert len({pixel_at(plot, x + 0.3j) for x in (-0.5, 0.5, 1.5, 2.05)}) == 4


def test_styles():
    regions = [disk(0, 1), disk(3, 1)]
    plot = sk.srg_plot(regions, color="red", alpha=1, fill=[True, False], linestyle=["-", "--"])
    assert [pixel_at(plot, x + 0.3j) for x in (0.3, 3)] == [(255, 0, 0), (255, 255, 255)]
    assert plot.lines[1][0].get_linestyle() == "--"
    plot = sk.srg_plot(regions, label=["a", ""], legend=False)
    assert plot.legend is plot.axes[0, 0].get_legend() is None
    assert [text.get_text() for text in plot.axes[0, 0].legend().get_texts()] == ["a"]


def test_kind_chooses_the_srg_of_a_system():
    plot = sk.srg_plot([2 / z, 2 / z], kind=["soft", "hard"], color=["blue", "red"])
    assert color_at(plot, 1 + 1j) == "red"
    assert color_at(sk.srg_plot(2 / z), 1 + 1j) == "white"
    with pytest.raises(ValueError, match="soft SRG already"):
        sk.srg(2 / z).plot(kind="hard")


def test_the_users_axes_keep_what_they_had():
    ax = plt.subplots()[1]
    [line] = ax.plot([0, 8], [0, 1])
    patch = ax.add_patch(plt.Circle((5, 0), 1, alpha=0.9))
    ax.legend([line], ["$x_1$"], title="Mine")
    ax.set(ylim=(-7, 7), xlabel="real part", title="Title", xticks=[0, 4])
    sk.frequency_srg(LOWPASS, [1, 2]).plot(ax=ax)
    plot = disk(-3, 1).plot(ax=ax, label="disk")
    assert legend_texts(plot) == ["$x_1$", "disk"]
    assert plot.legend.get_texts()[0].get_parse_math()
    assert plot.legend.get_title().get_text() == "Mine"
    assert (ax.get_ylim(), ax.get_xlabel(), ax.get_title()) == ((-7, 7), "real part", "Title")
    assert ax.get_xlim()[0] < -4 < 8 <= ax.get_xlim()[1]
    assert list(ax.get_xticks()) == [0, 4]
    assert patch.get_alpha() == 0.9
    assert plot.lines[0][0].get_edgecolor() != to_rgba(line.get_color())


def test_drawing_on_a_nyquist_plot():
    nyquist = control.nyquist_plot([3 / (s + 1) ** 3, 2 / (s + 1)], label=["a", "b"])
    ax = nyquist.axes[0, 0]
    limits, arrows = ax.axis(), set(ax.patches)
    for target in (nyquist, nyquist.axes):
        plot = sk.srg_plot(disk(0, 1), ax=target, label="c")
    assert legend_texts(plot) == ["a", "b", "c", "c"]
    assert ax.axis() == limits
    assert arrows < set(ax.patches)
    with pytest.raises(TypeError, match="Choose one"):
        disk(0, 1).plot(ax=control.bode_plot(1 / (s + 1)))


def test_an_unbounded_region_follows_the_limits():
    plot = sk.SRG.half_plane(0).plot(color="red")
    plot.axes[0, 0].axis([-500, 500, -500, 500])
    assert [color_at(plot, x + 300j) for x in (-300, 300)] == ["white", "red"]
    pickle.loads(pickle.dumps(plot.figure)).canvas.draw()


def test_mathtext_is_for_labels_and_never_for_names():
    named = sk.srg(sk.DTSystem(LOWPASS, name=r"_$\frac{$"))
    plot = sk.srg_plot([named, named], label=["$G_1$", None], title="$T$", mathtext=True)
    ax = plot.axes[0, 0]
    assert [text.get_parse_math() for text in plot.legend.get_texts()] == [True, False]
    assert ax.title.get_parse_math()
    named.plot(ax=ax, label=r"_$\frac{$")
    assert len(ax.legend().get_texts()) == 3
    plot.figure.canvas.draw()  # which would raise on bad mathematics


def test_several_overlays():
    systems = [control.tf(1, [1, 1], name="fast"), control.tf(1, [1, 0, 1], name="ringing")]
    plot = disk(0, 1).plot(overlay=systems, label="")
    assert legend_texts(plot) == ["Nyquist curve of fast", "Nyquist curve of ringing"]
    # 1 / (1 - w^2) jumps through infinity, and must not be joined across the gap from 0 to 1.
    x = plot.axes[0, 0].lines[-1].get_xdata()
    assert not ((np.minimum(x[1:], x[:-1]) < 0.5) & (np.maximum(x[1:], x[:-1]) > 0.5)).any()


@pytest.mark.parametrize("L", [1 / s / (s + 1), 0.2 / (s + 1), 0.001 / s])
def test_a_loops_window_holds_the_critical_point(L):
    for plot in (
        sk.srg(L, "hard").plot(),
        sk.srg_plot(L, overlay=L),
        sk.feedback_margin(L, 1).plot(),
    ):
        left, right = plot.axes[0, 0].get_xlim()
        assert left < -1 < right or "Certified" in plot.axes[0, 0].get_title()
        assert left < 0 < right


def test_a_failed_test_shows_where_or_why():
    margin = sk.feedback_margin(sk.srg(2 / (10 * s + 1), "hard"), disk(-1, 1))
    plot = margin.plot()
    [point, _] = plot.axes[0, 0].lines[-1].get_xydata() @ [1, 1j]
    assert legend_texts(plot)[-1] == "the regions meet"
    assert point in margin.inverse_plant & margin.negated_controller
    assert plot.axes[0, 0].patches[-1].get_hatch()
    margin = sk.feedback_margin(sk.srg(0.1 / (s - 1)), 1)
    note = margin.plot(legend=False).axes[0, 0].texts[-1].get_text()
    assert margin.reason[1:] in " ".join(note.split())


def after_tight_layout():
    plot = sk.srg_plot(sk.examples.unstable_mimo(), kind="hard", ax=plt.subplots()[1])
    plot.figure.tight_layout()
    return plot


def on_plain_axes():
    return sk.srg_plot(
        [LOWPASS, sk.SRG.half_plane(0.5)], ax=plt.subplots()[1], window=(0, -1, 1, 1)
    )


@pytest.mark.parametrize(
    "draw",
    [
        lambda: sk.srg_plot(sk.examples.unstable_mimo(), kind="hard"),
        lambda: sk.srg(1 + 0.0123 / (s + 1)).plot(annuli=True),
        lambda: sk.srg(-0.025 / (s + 1) ** 2).plot(label="a label far too long " * 4),
        lambda: sk.srg_plot(LOWPASS, view="klein"),
        lambda: sk.feedback_margin(1 / (s + 1) ** 3, sk.SRG.sector(0, 2)).plot(),
        lambda: sk.feedback_margin(sk.srg(0.1 / (s - 1)), 1).plot(),
        on_plain_axes,
        after_tight_layout,
    ],
)
def test_legible_in_a_column(draw):
    with plt.rc_context({"figure.figsize": (3.4, 2.6), "font.size": 8}):
        plot = draw()
        plot.figure.canvas.draw()
    ax, page = plot.axes[0, 0], plot.figure.bbox.padded(2)
    left, right = ax.get_xlim()
    ticks = [t for t in ax.get_xticklabels() if left <= t.get_position()[0] <= right]
    outside = [plot.legend, ax.xaxis.label, *ticks, *(t for t in ax.texts if hasattr(t, "xy"))]
    boxes = [ax.bbox, *(artist.get_window_extent() for artist in outside)]
    assert len(ticks) >= 2
    assert ax.bbox.height > page.height / 3
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(page.contains(*box.p0) and page.contains(*box.p1) for box in boxes)


def test_a_legend_takes_a_free_corner_of_the_users_axes():
    plot = disk(0, 1).plot(ax=plt.subplots()[1], window=(-1, -3, 5, 1), label="disk")
    ax = plot.axes[0, 0]
    box = plot.legend.get_window_extent().transformed(ax.transData.inverted())
    assert 1 < box.x0 < box.x1 < 5


def test_summaries_do_not_break_inside_words():
    assert "word-break:normal" in disk(0, 1)._repr_html_()


def test_overlay_of_a_dead_time():
    L = 2 * sk.delay(2) * (1 / (10 * s + 1))
    points = disk(0, 2).plot(overlay=L).axes[0, 0].lines[-1].get_xydata() @ [1, 1j]
    w = np.linspace(0, 5, 50)
    true = 2 * np.exp(-2j * w) / (10j * w + 1)
    assert np.nanmin(np.abs(true[:, None] - points), axis=1).max() < 0.01


def test_a_margin_shows_itself_inline():
    margin = sk.feedback_margin(1 / (s + 1), 1 + 1 / s)
    assert "data:image/png" in margin._repr_html_()
    assert "Loop certified stable" in margin._repr_html_()
    assert plt.get_fignums() == []
    assert legend_texts(margin.plot())[:2] == list(margin.labels)


def test_pictures_do_not_import_the_class_that_calls_them():
    modules = [module for name, module in sys.modules.items() if name.startswith("srgkit.plotting")]
    assert modules
    assert not [module for module in modules if hasattr(module, "SRG")]
