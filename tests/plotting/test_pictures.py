"""Pictures, movies and reports of results in every dimension."""

from mpi4py import MPI

import dolfinx
import imageio_ffmpeg
import numpy as np
import pytest
from helpers import mpirun
from PIL import Image, ImageSequence

import spimex_fem as sf
from spimex_fem.cli import main

NAME = r"<b>$\frac$ & co"
FADING = sf.Model(
    NAME,
    [sf.Signal("u", initial=1), sf.Signal("flat", initial=0)],
    reactions=lambda u, p: {"u": -u.u},
)
SPACES = {
    "line": lambda: sf.box([1], 8),
    "plane": lambda: sf.box([2, 1], [8, 4], periodic=False),
    "solid": lambda: sf.box([1, 1, 1], 4),
    "triangles": lambda: sf.from_mesh(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3)),
    "tetrahedra": lambda: sf.from_mesh(dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)),
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    return {
        name: sf.run(
            sf.Simulation(FADING, make(), {"u": "1 + x"}, step=0.1),
            folder / name,
            end=2,
            every=1,
            quiet=True,
        )
        for name, make in SPACES.items()
    }


@pytest.mark.parametrize("name", ["plane", "triangles", "tetrahedra"])
def test_a_picture_shows_the_field_the_right_way_round(results, name):
    figure = sf.plotting.frame_figure(results[name], 0, ["u"])
    figure.savefig(path := results[name].folder / "u.png")
    picture, (axes,) = Image.open(path), figure.axes
    (bar,) = axes.child_axes
    width = results[name].points[:, 0].max()
    assert bar.get_ylabel() == "u" and bar.get_ylim() == pytest.approx((1, 1 + width))

    def green(x, y):
        across, up = axes.transData.transform((x * width, y))
        return picture.getpixel((int(across), picture.height - int(up)))[1]

    assert green(0.1, 0.5) + 100 < green(0.9, 0.5)
    assert green(0.5, 0.2) == pytest.approx(green(0.5, 0.8), abs=3)


def test_a_movie_keeps_its_colour_scale(results, tmp_path):
    for name in ("fading.gif", "fading.mp4"):
        assert (
            main(
                ["movie", str(results["plane"].folder), "--field", "u", "-o", str(tmp_path / name)]
            )
            == 0
        )
    frames = [
        np.array(f.convert("RGB"), int)
        for f in ImageSequence.Iterator(Image.open(tmp_path / "fading.gif"))
    ]
    height, width, _ = frames[0].shape
    # The field keeps its shape as it fades, so a scale of its own would give each frame one look.
    greens = [frame[height // 2, width // 2, 1] for frame in frames]
    assert len(greens) == 3 and greens[0] > greens[1] + 30 > greens[2] + 60
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "fading.mp4")[0] == 3


@pytest.mark.slow
def test_a_solid_is_rendered_off_screen(results, tmp_path):
    target = tmp_path / "solid.png"
    assert (
        main(
            ["plot", str(results["solid"].folder), "--field", "u", "--time", "0", "-o", str(target)]
        )
        == 0
    )
    pixels = np.array(Image.open(target).convert("RGB"), int)
    assert (np.ptp(pixels[:, : pixels.shape[1] * 3 // 4], axis=2) > 40).mean() > 0.1


def test_the_views_slider_changes_the_frame(results, monkeypatch):
    monkeypatch.setattr("pyvista.OFF_SCREEN", True)
    plotter = sf.plotting.view(results["plane"], "u")
    assert plotter.actors["field"].mapper.dataset["values"].max() < 0.5
    (slider,) = getattr(plotter, "widgets", plotter).slider_widgets
    slider.GetRepresentation().SetValue(0)
    slider.InvokeEvent("EndInteractionEvent")
    assert plotter.actors["field"].mapper.dataset["values"].max() == 3
    plotter.close()


def test_a_report_stands_alone_and_keeps_text_as_text(results):
    folder = results["line"].folder
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text()
    assert r"&lt;b&gt;$\frac$ &amp; co" in page and NAME not in page
    assert page.count("<img") == page.count('src="data:image/png;base64,') == 8


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["plot", "--field", "uu"], "Did you mean 'u'"),
        (["plot", "--frame", "9"], "has 3 frames"),
        (["plot", "-o", "{}/last_frame.png", "--overwrite"], "one of the inputs"),
        (["plot", "--interactive"], "needs a display"),
        (["movie", "-o", "{}/movie.avi"], ".gif or .mp4"),
        (["movie", "--fps", "0"], "positive"),
        (["hotspots", "-o", "{}/series.csv", "--overwrite"], "one of the inputs"),
    ],
)
def test_bad_input_is_named(results, capsys, monkeypatch, words, complaint):
    monkeypatch.delenv("DISPLAY", raising=False)
    folder = str(results["line"].folder)
    assert main([words[0], folder, *(word.format(folder) for word in words[1:])]) == 2
    assert complaint in capsys.readouterr().err


def test_plotting_a_result_loads_no_solver(results):
    script = (
        "import sys; from spimex_fem.cli import main; "
        f"assert main(['plot', {str(results['plane'].folder)!r}, '--series']) == 0; "
        "assert not {'dolfinx', 'mpi4py', 'pyvista'} & set(sys.modules)"
    )
    mpirun(1, "-c", script)
